package trace

import (
	"math"
	"math/rand/v2"
	"slices"
)

// A Zipf draws ranks from 0. Unlike the standard library's, it takes exponents
// of 1 and less, which is where web traffic lies; 0 is uniform.
type Zipf []float64

// NewZipf returns the distribution over n ranks.
func NewZipf(n int, exponent float64) Zipf {
	cumulative, sum := make(Zipf, n), 0.0
	for i := range cumulative {
		sum += math.Pow(float64(i+1), -exponent)
		cumulative[i] = sum
	}
	return cumulative
}

// Draw returns a rank.
func (z Zipf) Draw(random *rand.Rand) int {
	rank, _ := slices.BinarySearch(z, random.Float64()*z[len(z)-1])
	return rank
}

// Generate returns a trace without sizes whose ith request is for object(i).
func Generate(objects, requests int, object func(i int) int) *Trace {
	t := &Trace{Requests: make([]int32, requests), Sizes: slices.Repeat([]int64{1}, objects)}
	for i := range t.Requests {
		t.Requests[i] = int32(object(i))
	}
	return t
}
