package venue

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"

	"meshcache/lab/internal/input"
)

const (
	maxNodes = 2000
	maxLinks = 50 * maxNodes
)

// A topology is the mesh as it is described, before any route is found.
type topology struct {
	nodes    input.Names
	links    []link
	gateways []gateway // none: each run chooses
}

// Rates are in Mbit/s; 0 stands for the experiment's.
type (
	link struct {
		a, b int32
		rate float64
	}
	gateway struct {
		node int32
		rate float64
	}
)

// loadTopology makes "grid:ROWSxCOLUMNS" or "random:NODES", or reads a file.
func loadTopology(spec string, seed uint64) (*topology, error) {
	kind, size, _ := strings.Cut(spec, ":")
	count := func(text string) int {
		n, _ := strconv.Atoi(text)
		return min(max(n, 0), maxNodes+1)
	}
	switch kind {
	case "grid":
		first, second, _ := strings.Cut(strings.ToLower(size), "x")
		if rows, columns := count(first), count(second); rows*columns >= 1 && rows*columns <= maxNodes {
			return grid(rows, columns), nil
		}
	case "random":
		if n := count(size); n >= 1 && n <= maxNodes {
			return scatter(n, rand.New(rand.NewPCG(seed, 0))), nil
		}
	default:
		return input.Read(spec, parseTopology)
	}
	return nil, fmt.Errorf("topology %q: write grid:3x9 or random:40, with 1 to %d nodes", spec, maxNodes)
}

func numbered(n int) *topology {
	t := new(topology)
	for i := range n {
		t.nodes.Number(strconv.Itoa(i))
	}
	return t
}

// grid numbers its nodes row by row.
func grid(rows, columns int) *topology {
	t := numbered(rows * columns)
	for i := range rows * columns {
		if (i+1)%columns != 0 {
			t.links = append(t.links, link{a: int32(i), b: int32(i + 1)})
		}
		if i+columns < rows*columns {
			t.links = append(t.links, link{a: int32(i), b: int32(i + columns)})
		}
	}
	return t
}

// scatter drops nodes on a square floor. Each links to those in range, about
// four, and in any case to the nearest that was dropped before it.
func scatter(n int, random *rand.Rand) *topology {
	t, reach := numbered(n), math.Sqrt(4/math.Pi/float64(n))
	var xs, ys []float64
	for i := range n {
		x, y := random.Float64(), random.Float64()
		distances := make([]float64, i)
		nearest := math.Inf(1)
		for j := range distances {
			distances[j] = math.Hypot(x-xs[j], y-ys[j])
			nearest = min(nearest, distances[j])
		}
		for j, distance := range distances {
			if distance <= max(reach, nearest) {
				t.links = append(t.links, link{a: int32(j), b: int32(i)})
			}
		}
		xs, ys = append(xs, x), append(ys, y)
	}
	return t
}

// parseTopology reads lines of "link A B [MBIT]" and "gateway A [MBIT]".
func parseTopology(r io.Reader) (*topology, error) {
	t, lines := new(topology), input.NewLines(r)
	err := lines.Each(func(line string) error {
		line, _, _ = strings.Cut(norm.NFC.String(line), "#")
		if line = strings.TrimSpace(line); line == "" {
			return nil
		}
		separator := ' '
		if i := strings.IndexAny(line, input.Separators); i >= 0 {
			separator = rune(line[i])
		}
		return t.declare(input.Split(line, separator))
	})
	if err != nil {
		return nil, err
	}
	if len(t.nodes.List) == 0 {
		return nil, errors.New("there are no nodes")
	}
	return t, nil
}

func (t *topology) declare(fields []string) (err error) {
	ends := 0
	if len(fields) > 0 {
		ends = map[string]int{"link": 2, "gateway": 1}[strings.ToLower(fields[0])]
	}
	if ends == 0 || len(fields) <= ends || len(fields) > ends+2 || slices.Contains(fields, "") {
		return errors.New(`expected "link A B [MBIT]" or "gateway A [MBIT]"`)
	}
	var rate float64
	if len(fields) == ends+2 {
		if rate, err = input.Number(fields[ends+1]); err != nil {
			return err
		}
		if err := checkRate("the rate", rate); err != nil {
			return err
		}
	}
	a, b := t.nodes.Number(fields[1]), t.nodes.Number(fields[ends])
	switch {
	case len(t.nodes.List) > maxNodes || len(t.links) == maxLinks:
		return fmt.Errorf("more than %d nodes or %d links", maxNodes, maxLinks)
	case ends == 1 && slices.ContainsFunc(t.gateways, func(g gateway) bool { return g.node == a }):
		return fmt.Errorf("%q is a gateway already", fields[1])
	case ends == 1:
		t.gateways = append(t.gateways, gateway{a, rate})
	case a == b:
		return fmt.Errorf("%q is linked to itself", fields[1])
	default:
		t.links = append(t.links, link{a, b, rate})
	}
	return nil
}

// gatewaysOf returns a run's gateways: the topology's own, or else n nodes,
// which for n = 1 are each node in turn if there are runs enough.
func (t *topology) gatewaysOf(run, runs, n int, random *rand.Rand) []gateway {
	nodes := len(t.nodes.List)
	if len(t.gateways) > 0 {
		return t.gateways
	}
	if n == 1 && runs >= nodes {
		return []gateway{{node: int32(run % nodes)}}
	}
	gateways := make([]gateway, min(n, nodes))
	for i, node := range random.Perm(nodes)[:len(gateways)] {
		gateways[i].node = int32(node)
	}
	slices.SortFunc(gateways, func(a, b gateway) int { return cmp.Compare(a.node, b.node) })
	return gateways
}
