package vm

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A Topology says which radios hear each other. Nodes count from zero.
type Topology struct {
	Nodes int
	Edges [][2]int
}

// Chain returns nodes in a line.
func Chain(nodes int) Topology { return Grid(1, nodes) }

// Ring returns a chain whose ends meet.
func Ring(nodes int) Topology {
	t := Chain(nodes)
	t.Edges = append(t.Edges, [2]int{nodes - 1, 0})
	return t
}

// Grid returns nodes numbered row by row, each linked to up to four others.
func Grid(rows, columns int) Topology {
	t := Topology{Nodes: rows * columns}
	for i := range t.Nodes {
		if i%columns > 0 {
			t.Edges = append(t.Edges, [2]int{i - 1, i})
		}
		if i >= columns {
			t.Edges = append(t.Edges, [2]int{i - columns, i})
		}
	}
	return t
}

var (
	shapePattern = regexp.MustCompile(`^(chain:|ring:|grid:([1-9]\d?)x)([1-9]\d?)$`)
	edgePattern  = regexp.MustCompile(`^\s*(\d\d?)-(\d\d?)\s*$`)
)

// ParseTopology reads chain:5, ring:7, grid:3x9, or edges such as 0-1,1-2,1-3.
func ParseTopology(text string) (Topology, error) {
	number := func(digits string) int {
		n, _ := strconv.Atoi(digits) // the patterns have checked
		return n
	}
	if shape := shapePattern.FindStringSubmatch(text); shape != nil {
		size := number(shape[3])
		if shape[1] == "ring:" && size > 2 {
			return Ring(size), nil
		}
		return Grid(max(number(shape[2]), 1), size), nil
	}
	var t Topology
	for edge := range strings.SplitSeq(text, ",") {
		ends := edgePattern.FindStringSubmatch(edge)
		if ends == nil || number(ends[1]) == number(ends[2]) {
			return Topology{}, fmt.Errorf("topology %q is not like chain:5, ring:7, grid:3x9 or 0-1,1-2", text)
		}
		a, b := number(ends[1]), number(ends[2])
		if edge := [2]int{min(a, b), max(a, b)}; !slices.Contains(t.Edges, edge) {
			t.Nodes, t.Edges = max(t.Nodes, edge[1]+1), append(t.Edges, edge)
		}
	}
	return t, nil
}
