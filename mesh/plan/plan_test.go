package plan

import (
	"slices"
	"testing"
)

func TestSourcesAreNearestFirstAndNoDearerThanTheUplink(t *testing.T) {
	got := Sources([]Holder[string]{{"far", 9}, {"c", 2}, {"edge", 5}, {"b", 2}, {"near", 1}}, 5)
	want := []Holder[string]{{"near", 1}, {"b", 2}, {"c", 2}, {"edge", 5}}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestMidpoint(t *testing.T) {
	path := []string{"visitor", "a", "b", "c", "d"}
	for nodes, want := range []string{"", "", "", "a", "a", "b"} {
		if got, ok := Midpoint(path[:nodes]); got != want || ok != (want != "") {
			t.Errorf("%d nodes: got %q, %t; want %q", nodes, got, ok, want)
		}
	}
}
