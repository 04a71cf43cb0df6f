package replay

import (
	"testing"

	"meshcache/lab/internal/trace"
)

func synthetic(t *testing.T, name string, keys int) *trace.Trace {
	t.Helper()
	tr, err := trace.Synthetic(name, keys, 11)
	if err != nil {
		t.Fatal(err)
	}
	return tr
}

func TestVenueIsNearTheBestOnEveryFamily(t *testing.T) {
	const keys = 120
	for _, family := range []string{"zipf", "programme", "recency", "zipf+scans", "programme+scans", "recency+scans"} {
		b := newBench(synthetic(t, family, keys), false)
		for _, size := range []int64{keys / 4, keys * 5 / 4} {
			venue := b.measure("venue", size)[0].Mean
			for _, policy := range allPolicies {
				allowed := 0.02
				if policy == "lru" {
					allowed = 0.01
				}
				if policy == optimal || policy == "venue" {
					continue
				}
				if rival := b.measure(policy, size)[0].Mean; venue < rival-allowed {
					t.Errorf("%s in %d entries: venue hits %.3f, and %s %.3f", family, size, venue, policy, rival)
				}
			}
		}
	}
}

func TestVenueKeepsUpWithLRUInBytes(t *testing.T) {
	for _, family := range []string{"zipf+sizes", "programme+sizes", "recency+sizes+scans"} {
		b := newBench(synthetic(t, family, 200), true)
		venue, lru := b.measure("venue", 120<<20), b.measure("lru", 120<<20)
		for i, s := range b.scores {
			if venue[i].Mean < lru[i].Mean-0.01 {
				t.Errorf("%s, %s: venue %.3f, lru %.3f", family, s.Label, venue[i].Mean, lru[i].Mean)
			}
		}
	}
}
