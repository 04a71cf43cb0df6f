package ndnsim

import (
	"meshcache/lab/internal/report"
	"meshcache/ndnshim/forward"
	"meshcache/ndnshim/packet"
)

// This file is section 4.1 of the aggregation paper: seven categories, no
// outliers, and aggregation routers that choose for themselves. Who wants what is
// only in a figure of the paper, so it is ours. All want A, most of all, and B.

const sevenCategories = "ABCDEFG"

var withAndWithout = []string{"aggregation", "none"}

func runSevenCategories(c Config, series string, slots int, seed uint64) (*tree, error) {
	a := arTrial{
		levels: 3, slots: slots, paces: map[string]pace{"A": {mean: 1}, "B": {mean: 2}},
		wants: func(leaf int) string { return []string{"ABCD", "ABDE", "ABF", "ABG"}[leaf] },
	}
	for _, category := range sevenCategories[2:] {
		a.paces[string(category)] = pace{mean: 3}
	}
	if series == withAndWithout[0] {
		a.aggregators = []int{0, 1, 2}
	}
	return a.run(c, seed)
}

// diversity is figures 8 to 10.
func diversity(c Config) experiment {
	return experiment{
		table: report.Table{
			Name: "ndn-ar-diversity", Title: "Seven categories on seven routers, of which the upper three aggregate", Series: "routers",
			X:        report.Axis{Key: "slots", Label: "Slots a router"},
			Measures: []report.Measure{{Key: "cached", Label: "Names that some router holds at the end", Unit: report.Ratio}, hitRatio, hops},
		},
		series: withAndWithout, xs: []int{25, 50, 100},
		trial: func(series string, slots int, seed uint64) ([]float64, error) {
			t, err := runSevenCategories(c, series, slots, seed)
			if err != nil {
				return nil, err
			}
			sum := total(t.users)
			return []float64{float64(len(t.cached())) / float64(len(sevenCategories)*namesInCategory), sum.hitRatio(), meanHops(sum)}, nil
		},
	}
}

// byRank is figures 11 to 13, with the names of a category in groups of 20.
func byRank(c Config) experiment {
	const group, slots, shown = 20, 100, "ABD"
	e := experiment{
		table: report.Table{
			Name: "ndn-ar-rank", Title: "The same at 100 slots, by a name's popularity in its category", Series: "routers",
			X: report.Axis{Key: "rank", Label: "The 20 ranks up to"},
		},
		series: withAndWithout, xs: []int{group, 3 * group, namesInCategory},
	}
	for _, category := range shown {
		e.table.Measures = append(e.table.Measures, report.Measure{Key: "hits_" + string(category), Label: "Hits in " + string(category), Unit: report.Ratio})
	}
	e.trial = func(series string, upTo int, seed uint64) (ratios []float64, err error) {
		t, err := runSevenCategories(c, series, slots, seed)
		if err != nil {
			return nil, err
		}
		for _, category := range shown {
			var sum tally
			for _, name := range newCatalogue(string(category), namesInCategory).names[upTo-group : upTo] {
				if one := t.byName[name]; one != nil {
					sum.answered, sum.hits = sum.answered+one.answered, sum.hits+one.hits
				}
			}
			ratios = append(ratios, sum.hitRatio())
		}
		return ratios, nil
	}
	return e
}

// A probe notes the Data that a router gives it.
type probe map[packet.Name]bool

func (p probe) Send(frame packet.Frame, _ forward.FaceID) {
	if data, err := packet.ParseData(frame.Packet); err == nil {
		p[data.Name] = true
	}
}

// cached returns the names in the content stores of a tree that has run. Its
// links have stopped, so only a router's own store can answer.
func (t *tree) cached() probe {
	found := make(probe)
	for _, router := range t.routers {
		face := router.AddFace(forward.App, "probe", found)
		for name := range t.byName {
			receive(router, face, packet.Frame{Packet: packet.Interest{Name: name}.Encode()})
		}
	}
	return found
}
