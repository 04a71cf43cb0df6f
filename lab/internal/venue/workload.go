package venue

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"

	"golang.org/x/text/unicode/norm"

	"meshcache/lab/internal/input"
	"meshcache/lab/internal/trace"
)

const maxRequests = 5_000_000

// A workload is what the visitors ask for, in order of time.
type workload struct {
	requests []request
	sizes    []int64 // of each object
}

type request struct {
	time         float64 // seconds
	node, object int32
}

// A demand describes a workload. There is one catalogue of uniform objects,
// wanted everywhere, and one of local objects for each node.
type demand struct {
	pUnif, pLocal  float64
	uniform, local int     // objects in a catalogue
	zipf           float64 // exponent within a catalogue
	size           int64   // mean
	spread         float64 // standard deviation of the sizes' logarithm
	gap            float64 // mean seconds between one node's requests
	// Every drift seconds, if not 0, so many new objects enter each catalogue at
	// the top, and the others move down.
	drift    float64
	arrivals int
}

func (d demand) generate(nodes int, seconds float64, random *rand.Rand) *workload {
	entered := func(time float64) int {
		if d.drift == 0 {
			return 0
		}
		return int(time/d.drift) * d.arrivals
	}
	newest := entered(seconds)
	w := &workload{sizes: make([]int64, d.uniform+newest+nodes*(d.local+newest))}
	for i := range w.sizes {
		w.sizes[i] = max(int64(float64(d.size)*math.Exp(d.spread*(random.NormFloat64()-d.spread/2))), 1)
	}
	uniform, local := trace.NewZipf(d.uniform, d.zipf), trace.NewZipf(d.local, d.zipf)
	gap := d.gap / float64(nodes)
	for time := gap * random.ExpFloat64(); time < seconds; time += gap * random.ExpFloat64() {
		node, object := random.IntN(nodes), newest-entered(time)
		if random.Float64() < d.pUnif {
			object += uniform.Draw(random)
		} else {
			home := node
			if random.Float64() >= d.pLocal && nodes > 1 {
				home = (node + 1 + random.IntN(nodes-1)) % nodes
			}
			object += d.uniform + newest + home*(d.local+newest) + local.Draw(random)
		}
		// Whole microseconds, so that the file form loses nothing.
		w.requests = append(w.requests, request{math.Floor(time*1e6) / 1e6, int32(node), int32(object)})
	}
	return w
}

func (w *workload) write(path string, t *topology) error {
	records := [][]string{{"time", "node", "object", "size"}}
	for _, r := range w.requests {
		records = append(records, []string{
			strconv.FormatFloat(r.time, 'f', 6, 64), t.nodes.List[r.node], fmt.Sprint("o", r.object), fmt.Sprint(w.sizes[r.object]),
		})
	}
	var b bytes.Buffer
	if err := csv.NewWriter(&b).WriteAll(records); err != nil {
		return err
	}
	return os.WriteFile(path, b.Bytes(), 0o666)
}

// parseWorkload reads one request a line: time, node, object and size.
func parseWorkload(r io.Reader, t *topology) (*workload, error) {
	lines := input.NewLines(r)
	layout, ok := lines.Header(4, input.Column{"time", "seconds", "timestamp"}, input.Column{"node", "ap"},
		input.Column{"object", "url", "key"}, input.Column{"size", "bytes"})
	if !ok {
		layout, ok = lines.Bare(4)
	}
	if !ok {
		return nil, lines.Refuse("expected four columns: time, node, object and size")
	}
	var w workload
	var objects input.Names
	err := lines.Rows(layout, func(fields []string) error {
		time, timeErr := input.Number(fields[0])
		size, sizeErr := input.Size(fields[3])
		node, known := t.nodes.Find(norm.NFC.String(fields[1]))
		object := objects.Number(fields[2])
		if int(object) == len(w.sizes) {
			w.sizes = append(w.sizes, size)
		}
		switch err := cmp.Or(timeErr, sizeErr); {
		case err != nil:
			return err
		case !known:
			return fmt.Errorf("the topology has no node %q; its nodes are named like %q", fields[1], t.nodes.List[0])
		case time > maxSeconds:
			return fmt.Errorf("time %s is past %d; count seconds from the start", fields[0], maxSeconds)
		case size == 0:
			return errors.New("the size is 0")
		case size != w.sizes[object]:
			return fmt.Errorf("%q had the size %d before", fields[2], w.sizes[object])
		case len(w.requests) == maxRequests:
			return fmt.Errorf("more than %d requests", maxRequests)
		}
		w.requests = append(w.requests, request{time, node, object})
		return nil
	})
	if err != nil {
		return nil, err
	}
	if len(w.requests) == 0 {
		return nil, errors.New("there are no requests")
	}
	slices.SortStableFunc(w.requests, func(a, b request) int { return cmp.Compare(a.time, b.time) })
	return &w, nil
}
