package cachestore

import "testing"

func TestUnpinningKeepsTheContentAndOutlastsARestart(t *testing.T) {
	b, data := newBench(t, 8<<20), content(1, 100)
	for _, name := range []string{"kept", "freed"} {
		b.put(name, data)
		o := b.find(name, "")
		must(t, o.Pin(0.5))
		o.Release()
	}
	b.Unpin("freed")
	b.Unpin("unknown")
	for range 2 {
		b.expect("kept", data)
		b.expect("freed", data)
		if !b.Pinned("kept") || b.Pinned("freed") || b.Pinned("unknown") {
			t.Errorf("pinned: kept %t, freed %t, unknown %t", b.Pinned("kept"), b.Pinned("freed"), b.Pinned("unknown"))
		}
		b.restart()
	}
}
