//go:build system

package content

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"meshcache/tests/internal/rig"
)

// zsync asks for the blocks that its old copy lacks, many in one request.
func TestZsyncFetchesLittleOfALargeFile(t *testing.T) {
	t.Parallel()
	const size, block, changes = 24 << 20, 4096, 20
	e := newExpo(t, 1, "", nil)
	web, image := e.startNginx(""), noise("image", size)
	url := web.publish("image.iso", image)
	e.Web.Sh(t, fmt.Sprintf("cd %s; zsyncmake -b %d -u image.iso image.iso", web.root, block))

	// The second visitor lacks other blocks, and meets what the first has left in the cache.
	for visitor := range 2 {
		home, old := t.TempDir(), []byte(image)
		for i := range changes {
			clear(old[(i*(size/block/changes)+100*visitor)*block:][:block])
		}
		rig.Must(t, os.WriteFile(filepath.Join(home, "old"), old, 0o600))
		cost := e.uplinkCost(func() { e.aps[0].Visitor.Sh(t, fmt.Sprintf("cd %s; timeout 60 zsync -q -i old %s.zsync", home, url)) })
		got, err := os.ReadFile(filepath.Join(home, "image.iso"))
		rig.Must(t, err)
		if string(got) != image {
			t.Errorf("visitor %d has another file", visitor)
		}
		t.Logf("visitor %d: %d bytes crossed the uplink", visitor, cost)
		if cost > size/4 {
			t.Errorf("want under a quarter of %d", size)
		}
	}
	if requests := e.agents[0].Status().Requests; requests.Miss+requests.Pass+requests.Hit < 4 {
		t.Errorf("zsync went past the AP, which counts %+v", requests)
	}
}
