package digest

import (
	"bytes"
	"flag"
	"maps"
	"math/rand/v2"
	"testing"

	"pgregory.net/rapid"
)

func init() { _ = flag.Set("rapid.seed", "1") } // the command line can still choose another

func randomIDs(seed uint64, n int) func(func(uint64) bool) {
	return func(yield func(uint64) bool) {
		random := rand.New(rand.NewPCG(seed, 0))
		for range n {
			if !yield(random.Uint64()) {
				return
			}
		}
	}
}

func copyOf(t rapid.TB, j *Journal, limit int) (*Set, uint64) {
	var b bytes.Buffer
	if err := j.WriteCopy(&b, uint64(limit)); err != nil {
		t.Fatal(err)
	}
	set, next, err := ReadCopy(&b, limit)
	if err != nil {
		t.Fatal(err)
	}
	return set, next
}

func TestFollowerAgreesWithAMap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var (
			journal  Journal
			follower = new(Set)
			next     uint64
			held     = map[uint64]bool{}
		)
		id := func(i int) uint64 { return uint64(i%3)<<62 | uint64(i)<<33 }
		for _, step := range rapid.SliceOfN(rapid.IntRange(0, 6*20-1), 0, 100).Draw(t, "steps") {
			switch object := id(step / 6); step % 6 {
			case 0, 1:
				held[object] = true
				journal.Note(Added(object))
			case 2:
				delete(held, object)
				journal.Note(Removed(object))
			case 3: // a change that only a rebuild finds
				delete(held, object)
				held[id(step/12)] = true
				journal.Settle(maps.Keys(held), true)
			case 4:
				journal.Settle(nil, false)
			case 5:
				follower, next = copyOf(t, &journal, 100)
			}
		}
		journal.Settle(nil, false)
		_, changes := journal.Since(next, History)
		for _, c := range changes {
			follower.Apply(c)
		}
		for i := range 20 {
			if follower.Has(id(i)) != held[id(i)] || follower.Len() != len(held) {
				t.Fatalf("Has(%d) = %v among %d, want %v among %d", i, follower.Has(id(i)), follower.Len(), held[id(i)], len(held))
			}
		}
	})
}

func TestOverflowRebuilds(t *testing.T) {
	var j Journal
	const n = maxPending + 100
	for id := range randomIDs(1, n) {
		j.Note(Added(id))
	}
	j.Settle(randomIDs(1, n), false)
	for id := range randomIDs(1, n) {
		if !j.set.Has(id) {
			t.Fatalf("%x was lost", id)
		}
	}
	if first, changes := j.Since(0, 10); first != j.Head() || changes != nil {
		t.Errorf("Since(0) = %d, %v; want the head, as the start is forgotten", first, changes)
	}
}

func TestShortOfRoomLosesHintsButAddsNoFalseOnes(t *testing.T) {
	const n, limit = 40_000, 10_000
	var j Journal
	j.Settle(randomIDs(1, n), true)
	cut, _ := copyOf(t, &j, limit)
	trimmed, _ := copyOf(t, &j, n)
	trimmed.Trim(limit)
	for _, set := range []*Set{cut, trimmed} {
		count := func(seed uint64) (hits int) {
			for id := range randomIDs(seed, n) {
				if set.Has(id) {
					hits++
				}
			}
			return hits
		}
		if held, wrong := count(1), count(2); !set.Partial() || set.Len() > limit || held < limit*95/100 || wrong > 3 {
			t.Errorf("%d fingerprints gave %d true hints and %d false", set.Len(), held, wrong)
		}
		if set.Apply(Added(1<<64 - 1)) {
			t.Error("a dropped shard grew again")
		}
	}
}

func FuzzReadCopy(f *testing.F) {
	var (
		j Journal
		b bytes.Buffer
	)
	j.Settle(randomIDs(1, 300), true)
	_ = j.WriteCopy(&b, 10)
	f.Add(b.Bytes())
	f.Fuzz(func(t *testing.T, b []byte) {
		set, _, err := ReadCopy(bytes.NewReader(b), 100)
		if err != nil {
			return
		}
		for i, shard := range &set.shards {
			for _, tail := range shard {
				if !set.Has(uint64(i)<<56 | uint64(tail.value())<<32) {
					t.Fatal("a shard is out of order")
				}
			}
		}
	})
}

func BenchmarkMillion(b *testing.B) {
	const n = 1_000_000
	var j Journal
	for b.Loop() {
		j.Settle(randomIDs(1, n), true)
	}
	var sent bytes.Buffer
	_ = j.WriteCopy(&sent, n)
	kept, wrong := 0, 0
	for _, shard := range &j.set.shards {
		kept += cap(shard) * len(tail{})
	}
	for id := range randomIDs(2, n) {
		if j.set.Has(id) {
			wrong++
		}
	}
	b.ReportMetric(float64(kept)/n, "memory-B/id")
	b.ReportMetric(float64(sent.Len())/n, "wire-B/id")
	b.ReportMetric(100*float64(wrong)/n, "false-%")
}
