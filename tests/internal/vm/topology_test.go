package vm

import (
	"fmt"
	"testing"
)

func TestParseTopology(t *testing.T) {
	for text, want := range map[string]string{
		"chain:3":       "{3 [[0 1] [1 2]]}",
		"ring:3":        "{3 [[0 1] [1 2] [2 0]]}",
		"grid:2x2":      "{4 [[0 1] [0 2] [2 3] [1 3]]}",
		"0-1, 2-1, 1-0": "{3 [[0 1] [1 2]]}",
		"chain:0":       "", "star:5": "", "1-1": "", "": "",
	} {
		got, err := ParseTopology(text)
		if (err != nil) != (want == "") || err == nil && fmt.Sprint(got) != want {
			t.Errorf("ParseTopology(%q) = %v, %v; want %s", text, got, err, want)
		}
	}
}

func FuzzParseTopology(f *testing.F) {
	f.Add("grid:3x9")
	f.Add("0-1,1-2")
	f.Fuzz(func(t *testing.T, text string) {
		topology, _ := ParseTopology(text)
		for _, edge := range topology.Edges {
			if edge[0] == edge[1] || max(edge[0], edge[1]) >= topology.Nodes {
				t.Fatalf("edge %v among %d nodes", edge, topology.Nodes)
			}
		}
	})
}
