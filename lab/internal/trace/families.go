package trace

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
)

// requestsPerKey sets the length of a synthetic trace.
const requestsPerKey = 100

// A family returns the source of a trace's keys, given their number at one time.
type family func(keys int, random *rand.Rand) (next func() int)

var families = map[string]family{"loop": loop, "zipf": steady, "programme": programme, "recency": recency}

func loop(keys int, _ *rand.Rand) func() int {
	i := -1
	return func() int { i++; return i % keys }
}

func steady(keys int, random *rand.Rand) func() int {
	zipf := NewZipf(keys, 0.8)
	return func() int { return zipf.Draw(random) }
}

// programme has 20 slots, each with keys of its own.
func programme(keys int, random *rand.Rand) func() int {
	zipf, i := NewZipf(keys, 0.6), -1
	return func() int { i++; return i/(requestsPerKey/20*keys)*keys + zipf.Draw(random) }
}

// recency asks for a new key one time in five. Otherwise it goes back among the
// latest distinct keys, to a depth drawn by Zipf: LRU is best at that.
func recency(keys int, random *rand.Rand) func() int {
	depths, fresh := NewZipf(keys, 0.6), 0
	var stack []int // the latest last
	return func() int {
		at := len(stack) - 1 - depths.Draw(random)
		if at < 0 || random.IntN(5) == 0 {
			fresh++
			stack = append(stack[max(len(stack)-keys, 0):], fresh-1)
		} else {
			key := stack[at]
			stack = append(slices.Delete(stack, at, at+1), key)
		}
		return stack[len(stack)-1]
	}
}

// Synthetic generates a trace. Its name is that of a family, and then any of
// "+scans", for ten runs of keys that never return, and "+sizes", for log-normal
// sizes around 1 MiB.
func Synthetic(name string, keys int, seed uint64) (*Trace, error) {
	const maxKeys = MaxRequests / requestsPerKey
	parts := strings.Split(strings.ToLower(name), "+")
	unknown := func(option string) bool { return option != "scans" && option != "sizes" }
	if families[parts[0]] == nil || slices.ContainsFunc(parts[1:], unknown) {
		return nil, fmt.Errorf("%q is not a synthetic trace; use loop, zipf, programme or recency, and add +scans or +sizes if you like", name)
	}
	if keys < 1 || keys > maxKeys {
		return nil, fmt.Errorf("-keys must be from 1 to %d", maxKeys)
	}
	random := rand.New(rand.NewPCG(seed, 0))
	next := families[parts[0]](keys, random)
	t := Generate(0, requestsPerKey*keys, func(int) int { return next() })
	if slices.Contains(parts, "scans") {
		t.Requests = withScans(t.Requests, 2*keys, random)
	}
	t.Sizes, t.Sized = slices.Repeat([]int64{1}, int(slices.Max(t.Requests))+1), slices.Contains(parts, "sizes")
	if t.Sized {
		for i := range t.Sizes {
			t.Sizes[i] = max(int64(math.Exp(random.NormFloat64()-0.5)*(1<<20)), 1)
		}
	}
	return t, nil
}

// withScans puts a scan somewhere in each tenth of the requests.
func withScans(requests []int32, length int, random *rand.Rand) (mixed []int32) {
	key := slices.Max(requests)
	for tenth := range slices.Chunk(requests, len(requests)/10) {
		at := random.IntN(len(tenth))
		mixed = append(mixed, tenth[:at]...)
		for range length {
			key++
			mixed = append(mixed, key)
		}
		mixed = append(mixed, tenth[at:]...)
	}
	return mixed
}
