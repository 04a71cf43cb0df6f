package strain

import (
	"fmt"
	"net"
	"testing"
	"testing/fstest"
	"time"

	"meshcache/agent/internal/api"
)

func procWith(arp string) fstest.MapFS {
	return fstest.MapFS{
		"net/stat/arp_cache":                    {Data: []byte(arp)},
		"sys/net/ipv4/neigh/default/gc_thresh3": {Data: []byte("1024\n")},
		"sys/net/netfilter/nf_conntrack_count":  {Data: []byte("12\n")},
		"sys/net/netfilter/nf_conntrack_max":    {Data: []byte("15360\n")},
	}
}

func TestAFullTableIsRememberedForAWhile(t *testing.T) {
	var w Watch
	began := time.Now()
	for _, step := range []struct {
		minute  int
		entries string
		want    string
	}{
		{0, "00000300", "768 false"}, {1, "00000400", "1024 true"}, {5, "00000010", "16 true"}, {7, "00000010", "16 false"},
	} {
		tables := Tables(procWith("entries  allocs\n" + step.entries + " 00000001\n"))
		got := w.Note(api.Kernel{Tables: tables}, began.Add(time.Duration(step.minute)*time.Minute)).Tables
		if len(got) != 2 || fmt.Sprint(got[0].Used, got[0].Full) != step.want || got[1].Used != 12 || got[1].Full {
			t.Errorf("minute %d: %+v, want %s", step.minute, got, step.want)
		}
	}
}

func TestDroppedSYNsAreNewsOnce(t *testing.T) {
	var w Watch
	began := time.Now()
	for i, step := range []struct {
		dropped uint64
		want    bool
	}{{1, false}, {50, true}, {50, true}, {51, false}, {60, true}} {
		if got := w.Note(api.Kernel{DroppedSYNs: step.dropped}, began.Add(time.Duration(i)*3*time.Minute)); got.Dropping != step.want {
			t.Errorf("step %d: %+v", i, got)
		}
	}
}

func TestAnEmptySocketIsDownOnlyIfAllElseIs(t *testing.T) {
	all := []net.Interface{{Name: "on", Flags: net.FlagUp | net.FlagRunning}, {Name: "empty", Flags: net.FlagUp}, {Name: "off"}}
	for want, names := range map[string][]string{"[]": {"on", "empty"}, "[off]": {"on", "empty", "off"}, "[off empty]": {"empty", "off"}} {
		if got := fmt.Sprint(Down(names, all)); got != want {
			t.Errorf("of %v, %s are down, want %s", names, got, want)
		}
	}
}

func FuzzTables(f *testing.F) {
	f.Add("entries\n0000001f 0\n")
	f.Add("\nffffffffffffffffff")
	f.Fuzz(func(t *testing.T, arp string) {
		if got := Tables(procWith(arp)); len(got) != 2 || got[0].Used < 0 {
			t.Error(got)
		}
	})
}
