package report

import (
	"bytes"
	"context"
	"encoding/json"
	"encoding/xml"
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestMeanUsesStudentsT(t *testing.T) {
	e := Mean([]float64{1, 2, 3, 4, 5, math.NaN()})
	if e.N != 5 || e.Mean != 3 || math.Abs(e.Margin-1.963) > 0.001 {
		t.Errorf("got %+v, want 3 ±1.963 of 5", e)
	}
	for degrees, want := range map[int]float64{6: 2.447, 10: 2.228, 30: 2.042, 1000: 1.962} {
		if got := studentT(degrees); math.Abs(got-want) > 0.002 {
			t.Errorf("t(%d) = %.4f, want %.3f", degrees, got, want)
		}
	}
}

const hostile = "=<b>\x1b[2J"

func sample() *Table {
	t := &Table{
		Name: "sample", Title: "A & B", Series: "policy", X: Axis{Key: "size", Label: "size", Unit: Bytes, Log: true},
		Measures: []Measure{{Key: "hit_ratio", Label: "hits", Unit: Ratio}},
	}
	t.Add("lru", 1024, Estimate{0.25, 0.01, 5})
	t.Add("lru", 1<<20, Exact(0.5))
	t.Add(hostile, 1024, Estimate{})
	return t
}

func TestEveryFormat(t *testing.T) {
	var text bytes.Buffer
	dir := filepath.Join(t.TempDir(), "new")
	if err := (Output{Results: &text, Dir: dir}).Write(sample()); err != nil {
		t.Fatal(err)
	}
	if got, want := strings.Join(strings.Fields(text.String()), " "), "A & B hits (%) size lru =<b>�[2J 1K 25.0 ±1.0 - 1M 50.0 -"; got != want {
		t.Errorf("text is %q, want %q", got, want)
	}
	csv, _ := os.ReadFile(filepath.Join(dir, "sample.csv"))
	if want := "policy,size,hit_ratio,hit_ratio_ci95\nlru,1024,0.25,0.01\nlru,1048576,0.5,\n'=<b>�[2J,1024,,\n"; string(csv) != want {
		t.Errorf("CSV is %q, want %q", csv, want)
	}
	svg, _ := os.ReadFile(filepath.Join(dir, "sample-hit-ratio.svg"))
	var picture struct {
		Title string `xml:"title"`
	}
	if err := xml.Unmarshal(svg, &picture); err != nil || picture.Title != "A & B" || bytes.Count(svg, []byte(`class="ci"`)) != 1 {
		t.Errorf("plot: %v\n%s", err, svg)
	}
}

func TestOnlyASingleRowIsAHeadline(t *testing.T) {
	for rows, want := range map[int]float64{1: 0.25, 3: 0} {
		table := sample()
		table.Rows = table.Rows[:rows]
		var got struct {
			HitRatio float64 `json:"hit_ratio"`
			Tables   []struct{ Rows []map[string]any }
		}
		if err := json.Unmarshal(formatJSON([]*Table{table}), &got); err != nil || got.HitRatio != want || len(got.Tables[0].Rows) != rows {
			t.Errorf("%d rows: got %+v, %v", rows, got, err)
		}
	}
}

func TestFlatDataStillPlots(t *testing.T) {
	for _, value := range []float64{0, 1, -3, 1e12, math.NaN()} {
		table := &Table{Measures: []Measure{{Unit: Bytes}}}
		for x := range 2 { // a bar, then a line
			table.Add("a", float64(x), Exact(value))
			if svg := string(plot(table, 0)); strings.Contains(svg, "NaN") || strings.Contains(svg, "Inf") || strings.Contains(svg, "%!") {
				t.Errorf("value %v:\n%s", value, svg)
			}
		}
	}
}

func TestRunKeepsOrderShowsProgressAndStops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var progress bytes.Buffer
		got, err := Run(t.Context(), Output{Progress: &progress}, "squares", 4, func(i int) int {
			time.Sleep(time.Duration(9-i) * time.Second)
			return i * i
		})
		if err != nil || !slices.Equal(got, []int{0, 1, 4, 9}) || !strings.HasPrefix(progress.String(), "squares: 0 of 4 runs, 5s\n") {
			t.Errorf("got %v, %v with progress %q", got, err, &progress)
		}
		ctx, cancel := context.WithCancel(t.Context())
		ran, err := Run(ctx, Output{}, "", 10000, func(int) bool { cancel(); return true })
		if !errors.Is(err, context.Canceled) || ran[len(ran)-1] {
			t.Errorf("went on after the end: %v", err)
		}
	})
}
