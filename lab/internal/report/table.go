// Package report presents an experiment: its progress while it runs, and its
// results as text, JSON, CSV and SVG plots with confidence intervals.
package report

import (
	"fmt"
	"slices"
	"strconv"
)

// A Table holds measures for several series, such as policies, each along one
// swept parameter. With the zero X there is one row a series, drawn as a bar.
type Table struct {
	Name     string // for files and JSON: lower case, digits and hyphens
	Title    string
	Series   string // what the series are, as a JSON key: "policy"
	X        Axis
	Measures []Measure
	Rows     []Row
}

// An Axis is a swept parameter.
type Axis struct {
	Key   string // in JSON and CSV: "p_unif"
	Label string // for people
	Unit  Unit
	Log   bool // plot on a logarithmic scale
}

// SizeAxis sweeps a cache's capacity, in bytes or else in entries.
func SizeAxis(inBytes bool) Axis {
	if inBytes {
		return Axis{Key: "size", Label: "cache size", Unit: Bytes, Log: true}
	}
	return Axis{Key: "size", Label: "entries", Log: true}
}

// A Measure is one kind of result.
type Measure struct {
	Key   string // in JSON, CSV and file names: "hit_ratio"
	Label string // for people, with the unit unless Unit supplies it
	Unit  Unit
}

// A Row has one value for each measure of its table.
type Row struct {
	Series string
	X      float64
	Values []Estimate
}

// A Unit says how people see a number. JSON and CSV always have the number itself.
type Unit uint8

const (
	// Plain is shown with three or four significant digits.
	Plain Unit = iota
	// Ratio runs from 0 to 1 and is shown in per cent.
	Ratio
	// Bytes is shown with a binary suffix.
	Bytes
)

// Add appends a row. Series and values of x are shown in order of first use.
func (t *Table) Add(series string, x float64, values ...Estimate) {
	if len(values) != len(t.Measures) {
		panic(fmt.Sprintf("table %s: %d values for %d measures", t.Name, len(values), len(t.Measures)))
	}
	t.Rows = append(t.Rows, Row{series, x, values})
}

// Value returns one cell, or the zero Estimate if there is none.
func (t *Table) Value(series string, x float64, measure string) Estimate {
	m := slices.IndexFunc(t.Measures, func(m Measure) bool { return m.Key == measure })
	for _, row := range t.Rows {
		if m >= 0 && row.Series == series && row.X == x {
			return row.Values[m]
		}
	}
	return Estimate{}
}

func (t *Table) swept() bool { return t.X.Key != "" }

func distinct[T comparable](rows []Row, field func(Row) T) (values []T) {
	for _, row := range rows {
		if v := field(row); !slices.Contains(values, v) {
			values = append(values, v)
		}
	}
	return values
}

func (t *Table) series() []string { return distinct(t.Rows, func(r Row) string { return r.Series }) }
func (t *Table) xs() []float64    { return distinct(t.Rows, func(r Row) float64 { return r.X }) }

func (u Unit) caption(label string) string {
	if u == Ratio {
		return label + " (%)"
	}
	return label
}

// Count spells a number with a noun whose plural ends in s.
func Count[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// short spells a round number, such as a tick or a swept value.
func (u Unit) short(v float64) string {
	suffix := ""
	switch u {
	case Ratio:
		v *= 100
	case Bytes:
		v, suffix = scaleBytes(v)
	}
	if v >= 1000 {
		return strconv.FormatFloat(v, 'f', 0, 64) + suffix
	}
	return strconv.FormatFloat(v, 'g', 4, 64) + suffix
}

func scaleBytes(v float64) (float64, string) {
	suffixes := []string{"", "K", "M", "G", "T", "P"}
	for v >= 1024 && len(suffixes) > 1 {
		v, suffixes = v/1024, suffixes[1:]
	}
	return v, suffixes[0]
}

func (u Unit) format(e Estimate) string {
	if e.N == 0 {
		return "-"
	}
	mean, margin, digits, suffix := e.Mean, e.Margin, 1, ""
	switch {
	case u == Ratio:
		mean, margin = 100*mean, 100*margin
	case u == Bytes && mean >= 1024:
		mean, suffix = scaleBytes(mean)
		margin *= mean / e.Mean
		if e.N == 1 {
			return u.short(e.Mean)
		}
	case mean >= 1000 || e.N == 1 && mean == float64(int64(mean)):
		digits = 0
	case mean < 10:
		digits = 2
	}
	if e.N == 1 {
		return fmt.Sprintf("%.*f%s", digits, mean, suffix)
	}
	return fmt.Sprintf("%.*f%s ±%.*f", digits, mean, suffix, digits, margin)
}
