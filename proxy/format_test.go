package proxy

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"meshcache/cachestore"
)

// testdata/store-v1 was written by the first release, on a little-endian
// machine, from an origin that has long gone. Never write it again.
func TestAStoreOfFormatOneOpensWhole(t *testing.T) {
	const origin, held = "http://127.0.0.1:35449", "Cache-Control: only-if-cached"
	n, dir := newProxy(t), t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata/store-v1")))
	n.clock.Boot, n.clock.Uptime = 1, func() time.Duration { return 2 * time.Minute }
	n.store.Configure(cachestore.Config{Dir: dir, DiskSize: 64 * mib, MemorySize: mib})
	eventually(t, "all is ranked", func() bool { return n.store.Stats().Objects == 4 })

	got := map[string]string{}
	for l := range n.store.All() {
		got[strings.TrimPrefix(l.Name, origin)] = fmt.Sprint(l.Usage.Local, l.Pinned)
	}
	if want := "map[/file:2 false /pinned:1 true /sparse:1 false /varied:2 false]"; fmt.Sprint(got) != want {
		t.Errorf("got %v, want %s", got, want)
	}
	if r := n.want(origin+"/file", 200, bytes.Repeat([]byte("f"), 40_000), "; hit; ttl=3539", held); r.header.Get("ETag") != `"one"` {
		t.Errorf("got %v", r.header)
	}
	n.want(origin+"/pinned", 200, []byte("kept"), "; hit", held)
	n.want(origin+"/varied", 200, []byte("de"), "; hit", held, "Accept-Language: de")
	n.want(origin+"/varied", 200, []byte("fr"), "; hit", held, "Accept-Language: fr")
	n.want(origin+"/sparse", 206, []byte("sssss"), "; hit", held, "Range: bytes=-5")
	n.want(origin+"/sparse", 504, nil, "", held)
}
