package replay

import (
	"fmt"
	"math"
	"slices"
	"sync"

	"meshcache/lab/internal/report"
	"meshcache/lab/internal/trace"
)

// A bench measures caches on one trace.
type bench struct {
	*trace.Trace
	inBytes   bool
	weights   []int64 // what each object takes of the capacity
	scores    []score
	foresight func() foresight
}

// A score is a way to count hits: by objects or by bytes.
type score struct {
	report.Measure
	values        []int64 // of a hit on each object
	total, repeat float64 // of all requests, and of those after an object's first
}

func newBench(t *trace.Trace, inBytes bool) *bench {
	ones := slices.Repeat([]int64{1}, len(t.Sizes))
	b := &bench{Trace: t, inBytes: inBytes, weights: ones}
	b.foresight = sync.OnceValue(func() foresight { return newForesight(t.Requests, len(t.Sizes)) })
	if inBytes {
		b.weights = t.Sizes
	}
	b.addScore("hit_ratio", "hits", ones)
	if t.Sized {
		b.addScore("byte_hit_ratio", "bytes hit", t.Sizes)
	}
	return b
}

func (b *bench) addScore(key, label string, values []int64) {
	s := score{Measure: report.Measure{Key: key, Label: label, Unit: report.Ratio}, values: values}
	seen := make([]bool, len(values))
	for _, object := range b.Requests {
		s.total += float64(values[object])
		if seen[object] {
			s.repeat += float64(values[object])
		}
		seen[object] = true
	}
	b.scores = append(b.scores, s)
}

// sweep returns powers of two, up to the first that holds every object.
func (b *bench) sweep() (sizes []int64) {
	var all float64
	for _, weight := range b.weights {
		all += float64(weight)
	}
	top := min(int(math.Ceil(math.Log2(all))), 60)
	for exponent := max(top-9, 0); exponent <= top; exponent++ {
		sizes = append(sizes, 1<<exponent)
	}
	return sizes
}

// measure returns each score, and then the hand steps a miss. A score's
// interval comes from the spread among equal stretches of the trace.
func (b *bench) measure(policy string, capacity int64) (values []report.Estimate) {
	if policy == optimal {
		for _, s := range b.scores {
			values = append(values, report.Exact(b.foresight().best(capacity, b.weights, s.values)/s.total))
		}
		return append(values, report.Estimate{})
	}
	c, hits, misses := newCache(policy, capacity), make([]bool, len(b.Requests)), 0
	for i, object := range b.Requests {
		if hits[i] = c.request(object, b.weights[object]); !hits[i] {
			misses++
		}
	}
	for _, s := range b.scores {
		values = append(values, s.estimate(b.Requests, hits))
	}
	var steps report.Estimate
	if c, ok := c.(handed); ok {
		steps = report.Exact(float64(c.handSteps()) / float64(misses))
	}
	return append(values, steps)
}

func (s score) estimate(requests []int32, hits []bool) report.Estimate {
	const maxStretches, minStretch = 20, 500
	ratios := make([]float64, min(maxStretches, 1+len(hits)/minStretch))
	var allEarned float64
	for n := range ratios {
		var earned, asked float64
		for i := n * len(hits) / len(ratios); i < (n+1)*len(hits)/len(ratios); i++ {
			if asked += float64(s.values[requests[i]]); hits[i] {
				earned += float64(s.values[requests[i]])
			}
		}
		ratios[n], allEarned = earned/asked, allEarned+earned
	}
	e := report.Mean(ratios)
	e.Mean = allEarned / s.total
	return e
}

func (b *bench) axis() report.Axis { return report.SizeAxis(b.inBytes) }

func (b *bench) table(rows []report.Row) *report.Table {
	t := &report.Table{
		Name: "replay", Series: "policy", X: b.axis(), Rows: rows,
		Title: fmt.Sprintf("%s for %s; an unlimited cache hits %.1f%%",
			report.Count(len(b.Requests), "request"), report.Count(len(b.Sizes), "object"), 100*b.scores[0].repeat/b.scores[0].total),
	}
	for _, s := range b.scores {
		t.Measures = append(t.Measures, s.Measure)
	}
	t.Measures = append(t.Measures, report.Measure{Key: "hand_steps", Label: "hand steps a miss"})
	return t
}

// advice tells what size pays: the least that gets most of what can be saved.
func (b *bench) advice(results *report.Table, policies []string, sizes []int64) *report.Table {
	s, percents := b.scores[len(b.scores)-1], []int{50, 80, 95}
	t := &report.Table{
		Name: "replay-size", Series: "policy",
		Title: fmt.Sprintf("Least size that gets a share of an unlimited cache's %s", s.Label),
	}
	for _, percent := range percents {
		t.Measures = append(t.Measures, report.Measure{
			Key: fmt.Sprint("size_for_", percent), Label: fmt.Sprintf("%s for %d%%", b.axis().Label, percent), Unit: b.axis().Unit,
		})
	}
	for _, policy := range policies {
		values := make([]report.Estimate, len(percents))
		for i, percent := range percents {
			for _, size := range slices.Backward(sizes) {
				if results.Value(policy, float64(size), s.Key).Mean >= float64(percent)/100*s.repeat/s.total {
					values[i] = report.Exact(float64(size))
				}
			}
		}
		t.Add(policy, 0, values...)
	}
	return t
}
