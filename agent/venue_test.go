package agent

import (
	"math"
	"testing"

	"github.com/google/go-cmp/cmp"

	"meshcache/agent/internal/api"
	"meshcache/mesh"
)

func TestSummaryFitsWhateverItsFigures(t *testing.T) {
	s := &summary{stamp: math.MaxUint64, troubles: 1<<len(api.OwnParts) - 1, profile: math.MaxUint32, lasting: 1}
	for _, figure := range s.figures() {
		*figure = math.MaxUint64
	}
	if size := len(s.encode()); size > mesh.MaxSummary {
		t.Errorf("it takes %d bytes", size)
	}
}

func TestSummaryOnTheWire(t *testing.T) {
	const released = "\x01\x09\x02" + "\x01\x02\x03\x04\x05\x06" + "\x80\x01\x07\x08\x0a\x0b" + "\x0c\x0d\x0e\x0f"
	want := &summary{stamp: 9, troubles: 2, Figures: api.Figures{
		Requests: api.Requests{Hit: 1, Peer: 2, Miss: 3, Pass: 4, Error: 5, Offline: 6},
		Bytes:    api.Bytes{FromStore: 128, FromNeighbours: 7, FromOrigin: 8, Uplink: 10, Mesh: 11, Saved: 133},
		Uncached: 12, Objects: 13, StoreBytes: 14, StoreLimit: 15,
	}}
	if got, ok := decodeSummary([]byte(released)); !ok || *got != *want {
		t.Errorf("the release's summary reads as %+v", got)
	}
	const wire = released + "\x10\x01"
	want.profile, want.lasting = 16, 1
	if got := string(want.encode()); got != wire {
		t.Errorf("got %q", got)
	}
	for _, data := range []string{wire, "\x02" + wire[1:] + "what a later version adds"} {
		if got, ok := decodeSummary([]byte(data)); !ok || *got != *want {
			t.Errorf("%q reads as %+v", data, got)
		}
	}
	if _, ok := decodeSummary([]byte(released[:len(released)-1])); ok {
		t.Error("a summary that is cut short was read")
	}
}

func FuzzSummary(f *testing.F) {
	f.Add(new(summary).encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, ok := decodeSummary(data); ok {
			if again, ok := decodeSummary(s.encode()); !ok || again.stamp != s.stamp {
				t.Errorf("%+v became %+v", s, again)
			}
		}
	})
}

func TestVenue(t *testing.T) {
	figures := func(b api.Bytes, problems ...api.Problem) *summary {
		return summarise(&api.Status{Bytes: b, Store: api.Store{Objects: 10}, Problems: problems})
	}
	disk := api.Problem{Part: api.PartStorage, Severity: api.Error}
	v := describeVenue([]mesh.Member{
		{ID: 1, Name: "self", Up: true, Links: []mesh.Link{{To: 2, Cost: 1, Signal: -50}, {To: 3, Cost: 1}, {To: 99, Cost: 1}}},
		{ID: 2, Name: "fetcher", Up: true, Links: []mesh.Link{{To: 1, Cost: 3, Signal: -80}}, Summary: figures(api.Bytes{Uplink: 100}, disk).encode()},
		{ID: 3, Name: "gone", Summary: figures(api.Bytes{FromStore: 50}, disk).encode()},
		{ID: 4, Name: "silent", Up: true},
	}, 1, figures(api.Bytes{FromNeighbours: 300}, disk))

	if want := (api.Figures{Bytes: api.Bytes{FromStore: 50, FromNeighbours: 300, Uplink: 100, Saved: 250}, Objects: 20}); v.Totals != want {
		t.Errorf("the totals are %+v", v.Totals)
	}
	if diff := cmp.Diff([]api.Link{{From: mesh.ID(1).String(), To: mesh.ID(2).String(), Cost: 3, Signal: -80}}, v.Links); diff != "" {
		t.Error(diff)
	}
	if v.Up != 3 || v.Down != 1 || v.Nodes[3].Figures != nil || len(v.Problems) != 1 || v.Problems[0].Text != "At fetcher, the disk is missing or cannot be written." {
		t.Errorf("the venue is %+v", v)
	}
}
