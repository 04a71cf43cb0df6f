package accesslog

import (
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"meshcache/proxy"
)

var event = proxy.Event{
	Client: netip.MustParseAddr("10.0.2.7"), Method: "GET", URL: "http://expo.example/a?b", Status: 200, Outcome: proxy.Miss,
	Bytes: 1234, Took: 56 * time.Millisecond, Origin: netip.MustParseAddr("198.51.100.10"),
}

func TestLines(t *testing.T) {
	const url = " 1234 GET http://expo.example/a?b - "
	for want, change := range map[string]func(*proxy.Event){
		"TCP_MISS/200" + url + "HIER_DIRECT/198.51.100.10":               func(*proxy.Event) {},
		"TCP_HIT/200" + url + "HIER_NONE/-":                              func(e *proxy.Event) { e.Outcome = proxy.Hit },
		"TCP_REFRESH_UNMODIFIED/200" + url + "HIER_DIRECT/198.51.100.10": func(e *proxy.Event) { e.Outcome, e.Revalidated = proxy.Hit, true },
		"TCP_MISS/200" + url + "SIBLING_HIT/-":                           func(e *proxy.Event) { e.Outcome = proxy.Peer },
		"TCP_DENIED/403" + url + "HIER_NONE/-":                           func(e *proxy.Event) { e.Outcome, e.Status = proxy.Failed, 403 },
		"TCP_MISS_ABORTED/000" + url + "HIER_NONE/-":                     func(e *proxy.Event) { e.Outcome, e.Status = proxy.Failed, 0 },
		"TCP_MISS/200 1234 - /a%20b%0A%1B - HIER_DIRECT/198.51.100.10":   func(e *proxy.Event) { e.Method, e.URL = "", "/a b\n\x1b" },
	} {
		e := event
		change(&e)
		if got := string(appendLine(nil, time.Unix(1700000000, 7e6), e)); got != "1700000000.007     56 10.0.2.7 "+want+" -\n" {
			t.Errorf("got %q, want %q in it", got, want)
		}
	}
}

func FuzzLineHasTenFields(f *testing.F) {
	f.Add("GET /", "http://a/\r\n1 2\u2028\u00a0")
	f.Fuzz(func(t *testing.T, method, url string) {
		line := string(appendLine(nil, time.Now(), proxy.Event{Method: method, URL: url}))
		if len(strings.Fields(line)) != 10 || strings.Count(line, "\n") != 1 {
			t.Errorf("%q", line)
		}
	})
}

func lines(path string) int {
	text, _ := os.ReadFile(path)
	return strings.Count(string(text), "\n")
}

func TestFileComesAndGoes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		must := func(err error) {
			t.Helper()
			if err != nil {
				t.Fatal(err)
			}
		}
		path := filepath.Join(t.TempDir(), "late", "access.log")
		l := Open()
		record := func() {
			l.Record(event)
			time.Sleep(time.Second)
		}
		l.SetPath(path)
		if time.Sleep(time.Second); l.Problem() == nil {
			t.Error("a missing folder is no problem")
		}
		must(os.Mkdir(filepath.Dir(path), 0o700))
		record()
		if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 || l.Problem() != nil {
			t.Fatalf("the file is %v, %v, and the problem %v", info, err, l.Problem())
		}

		must(os.Rename(path, path+".moved"))
		if record(); lines(path) != 1 || lines(path+".moved") != 1 {
			t.Error("the log did not start again after it was moved")
		}

		must(os.Truncate(path, maxFileSize))
		l.Record(event)
		l.Close()
		if info, err := os.Stat(path + ".1"); err != nil || info.Size() != maxFileSize || lines(path) != 1 {
			t.Errorf("a full log was not set aside, or the last line was lost: %v", err)
		}
	})
}

func TestASlowDiskLosesLinesAndSaysSo(t *testing.T) {
	l := &Log{wake: make(chan struct{}, 1)} // nobody writes
	for range 2 * maxPending / 100 {
		l.Record(event)
	}
	if len(l.pending) > maxPending+200 || l.Problem() == nil {
		t.Errorf("%d bytes wait, and the problem is %v", len(l.pending), l.Problem())
	}
}
