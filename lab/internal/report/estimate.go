package report

import "math"

// An Estimate is a mean with its 95% confidence interval. The zero Estimate
// means that nothing was measured.
type Estimate struct {
	Mean   float64
	Margin float64 // half the interval's width
	N      int     // samples
}

// Exact is a result that does not depend on chance.
func Exact(value float64) Estimate { return Mean([]float64{value}) }

// Mean estimates from independent samples, by Student's t. Samples that are not
// finite, such as the ratio 0/0, are left out.
func Mean(samples []float64) Estimate {
	var e Estimate
	var squares float64
	for _, x := range samples {
		if math.IsNaN(x) || math.IsInf(x, 0) {
			continue
		}
		e.N++
		delta := x - e.Mean
		e.Mean += delta / float64(e.N)
		squares += delta * (x - e.Mean)
	}
	if e.N > 1 {
		e.Margin = studentT(e.N-1) * math.Sqrt(squares/float64(e.N-1)/float64(e.N))
	}
	return e
}

// MeanOf is [Mean] of one figure of each run.
func MeanOf[T any](runs []T, figure func(T) float64) Estimate {
	samples := make([]float64, len(runs))
	for i, run := range runs {
		samples[i] = figure(run)
	}
	return Mean(samples)
}

// studentT returns the 97.5th percentile: from a table where the Cornish-Fisher
// expansion is off by more than 0.1%.
func studentT(degrees int) float64 {
	if table := [...]float64{12.706, 4.303, 3.182, 2.776, 2.571}; degrees <= len(table) {
		return table[degrees-1]
	}
	n := float64(degrees)
	return 1.959964 + (2.372272+(2.822499+2.555850/n)/n)/n
}
