package counters

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	os.Exit(m.Run())
}

func order(r *Ranking) (ids []uint64) {
	for id := range r.Victims() {
		ids = append(ids, id)
	}
	return ids
}

func request(r *Ranking, id uint64, local, external int) {
	r.Add(id, Usage{})
	for range local {
		r.Count(id, Local)
	}
	for range external {
		r.Count(id, External)
	}
}

// The worked example of Isozaki and Morino.
func TestLocalExternalExample(t *testing.T) {
	local := []int{24, 16, 12, 9, 5, 2, 1}
	for want, external := range map[uint64][]int{'F': {0, 0, 0, 5, 16, 10, 0}, 'G': make([]int, 7)} {
		r := NewRanking(LocalExternal)
		for i := range local {
			request(r, uint64('A'+i), local[i], external[i])
		}
		if got := order(r)[0]; got != want {
			t.Errorf("external counts %v: evicts %c, want %c", external, got, want)
		}
	}
}

func TestOnlyLFUDAForgetsOldFame(t *testing.T) {
	for policy, wantKept := range map[Policy]bool{LFU: true, LFUDA: false} {
		r := NewRanking(policy)
		request(r, 0, 10, 0)
		for id := uint64(1); id < 20; id++ {
			request(r, id, 2, 0)
			r.Evict(order(r)[0])
		}
		if _, kept := r.Usage(0); kept != wantKept {
			t.Errorf("%v: once-popular object kept = %v", policy, kept)
		}
	}
}

func TestParsePolicy(t *testing.T) {
	for _, want := range []Policy{LocalExternal, LRU, LFU, LFUDA, Venue} {
		if got, err := ParsePolicy(want.String()); got != want || err != nil {
			t.Errorf("%v: got %v, %v", want, got, err)
		}
	}
	if _, err := ParsePolicy("mru"); err == nil {
		t.Error("an unknown policy was accepted")
	}
}

func TestRankingMatchesSorting(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r, policy, model, now := NewRanking(LRU), LRU, map[uint64]Usage{}, uint64(0)
		ids := rapid.Uint64Range(0, 30)
		t.Repeat(map[string]func(*rapid.T){
			"request": func(t *rapid.T) {
				id, size := ids.Draw(t, "id"), rapid.Int64Range(0, 99).Draw(t, "size")
				u := model[id]
				if rapid.Bool().Draw(t, "local") {
					request(r, id, 1, 0)
					u.Local++
				} else {
					request(r, id, 0, 1)
					u.External++
				}
				r.Resize(id, size)
				now++
				u.Last, u.Size = now, size
				model[id] = u
			},
			"remove": func(t *rapid.T) { id := ids.Draw(t, "id"); r.Remove(id); delete(model, id) },
			"policy": func(t *rapid.T) {
				policy = rapid.SampledFrom([]Policy{LocalExternal, LRU, LFU, LFUDA}).Draw(t, "p")
				r.SetPolicy(policy)
			},
			"": func(t *rapid.T) {
				want := slices.SortedFunc(maps.Keys(model), func(a, b uint64) int {
					return cmp.Or(cmp.Compare(policy.worth(model[a]), policy.worth(model[b])), cmp.Compare(model[a].Last, model[b].Last))
				})
				var bytes int64
				for _, u := range model {
					bytes += u.Size
				}
				if got := order(r); !slices.Equal(got, want) || r.Bytes() != bytes || !maps.Equal(maps.Collect(r.All()), model) {
					t.Fatalf("order %v with %d bytes, want %v with %d", got, r.Bytes(), want, bytes)
				}
			},
		})
	})
}

// Venue's worth has no simple model, but whatever it is, the heap must follow it.
func TestVictimsAreSortedUnderEveryPolicy(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r, held, ids := NewRanking(Venue), map[uint64]bool{}, rapid.Uint64Range(0, 60)
		r.SetNearby(func(uint64) float64 { return rapid.Float64Range(0, 1).Draw(t, "cost") })
		t.Repeat(map[string]func(*rapid.T){
			"request": func(t *rapid.T) {
				for _, id := range rapid.SliceOf(ids).Draw(t, "ids") {
					request(r, id, int(id%3), 1)
					held[id] = true
				}
			},
			"resize": func(t *rapid.T) { r.Resize(ids.Draw(t, "id"), 1<<rapid.IntRange(0, 45).Draw(t, "bits")) },
			"evict":  func(t *rapid.T) { id := ids.Draw(t, "id"); r.Evict(id); delete(held, id) },
			"policy": func(t *rapid.T) { r.SetPolicy(Policy(rapid.IntRange(0, len(policyNames)-1).Draw(t, "p"))) },
			"": func(t *rapid.T) {
				var worths []uint64
				for _, id := range order(r) {
					i, ok := r.index.find(r.slots, id)
					if !ok || !held[id] {
						t.Fatalf("%d: indexed %v, held %v", id, ok, held[id])
					}
					worths = append(worths, r.worth(&r.slots[i]))
				}
				if !slices.IsSorted(worths) || len(worths) != len(held) {
					t.Fatalf("worths %v of %d objects", worths, len(held))
				}
			},
		})
	})
}

func BenchmarkEvictAndAdd(b *testing.B) {
	for _, c := range []struct {
		policy Policy
		n      uint64
	}{{LocalExternal, 1e3}, {LocalExternal, 1e6}, {Venue, 1e3}, {Venue, 1e6}} {
		b.Run(fmt.Sprint(c.policy, "/", c.n), func(b *testing.B) {
			r, n := NewRanking(c.policy), c.n
			r.SetNearby(func(id uint64) float64 { return float64(id % 2) })
			for id := range n {
				request(r, id, 1, 0)
			}
			for id := n; b.Loop(); id++ {
				r.Evict(firstVictim(r))
				request(r, id, 1, 0)
			}
		})
	}
}
