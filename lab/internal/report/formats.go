package report

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
)

// printable keeps names from a user's file from steering a terminal.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return unicode.ReplacementChar
		}
		return r
	}, s)
}

func formatText(tables []*Table) []byte {
	var b bytes.Buffer
	for i, t := range tables {
		if i > 0 {
			b.WriteByte('\n')
		}
		fmt.Fprintln(&b, printable(t.Title))
		if len(t.xs()) <= 1 {
			writeGrid(&b, bySeries(t))
			continue
		}
		for _, m := range t.Measures {
			fmt.Fprintf(&b, "\n  %s\n", m.Unit.caption(m.Label))
			writeGrid(&b, alongX(t, m))
		}
	}
	return b.Bytes()
}

func bySeries(t *Table) [][]string {
	grid := [][]string{{t.Series}}
	if t.swept() {
		grid[0] = append(grid[0], t.X.Unit.caption(t.X.Label))
	}
	for _, m := range t.Measures {
		grid[0] = append(grid[0], m.Unit.caption(m.Label))
	}
	for _, row := range t.Rows {
		line := []string{row.Series}
		if t.swept() {
			line = append(line, t.X.Unit.short(row.X))
		}
		for i, m := range t.Measures {
			line = append(line, m.Unit.format(row.Values[i]))
		}
		grid = append(grid, line)
	}
	return grid
}

func alongX(t *Table, m Measure) [][]string {
	series := t.series()
	grid := [][]string{append([]string{t.X.Unit.caption(t.X.Label)}, series...)}
	for _, x := range t.xs() {
		line := []string{t.X.Unit.short(x)}
		for _, s := range series {
			line = append(line, m.Unit.format(t.Value(s, x, m.Key)))
		}
		grid = append(grid, line)
	}
	return grid
}

func writeGrid(b *bytes.Buffer, grid [][]string) {
	w := tabwriter.NewWriter(b, 0, 0, 2, ' ', tabwriter.AlignRight)
	for _, line := range grid {
		for _, cell := range line {
			fmt.Fprint(w, printable(cell), "\t")
		}
		fmt.Fprintln(w)
	}
	_ = w.Flush() // a bytes.Buffer does not fail
}

// number keeps a whole number exact, such as a size of terabytes.
func number(v float64) string {
	if v == math.Trunc(v) {
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
	return strconv.FormatFloat(v, 'g', 12, 64)
}

// header and cells are the flat form of a row that CSV and JSON share. What
// was not measured is empty.
func (t *Table) header() []string {
	keys := []string{t.Series}
	if t.swept() {
		keys = append(keys, t.X.Key)
	}
	for _, m := range t.Measures {
		keys = append(keys, m.Key, m.Key+"_ci95")
	}
	return keys
}

func (t *Table) cells(row Row) []string {
	cells := []string{row.Series}
	if t.swept() {
		cells = append(cells, number(row.X))
	}
	for _, e := range row.Values {
		var mean, margin string
		if e.N > 0 {
			mean = number(e.Mean)
		}
		if e.N > 1 {
			margin = number(e.Margin)
		}
		cells = append(cells, mean, margin)
	}
	return cells
}

func formatCSV(t *Table) []byte {
	records := [][]string{t.header()}
	for _, row := range t.Rows {
		cells := t.cells(row)
		if cells[0] = printable(cells[0]); strings.IndexAny(cells[0], "=+-@") == 0 {
			cells[0] = "'" + cells[0] // or a spreadsheet runs it
		}
		records = append(records, cells)
	}
	var b bytes.Buffer
	_ = csv.NewWriter(&b).WriteAll(records) // a bytes.Buffer does not fail
	return b.Bytes()
}

func quote(s string) string {
	quoted, _ := json.Marshal(s) // every string can be marshalled
	return string(quoted)
}

func (t *Table) members(row Row) string {
	keys, cells := t.header(), t.cells(row)
	cells[0] = quote(cells[0])
	var members []string
	for i, cell := range cells {
		if cell != "" {
			members = append(members, quote(keys[i])+": "+cell)
		}
	}
	return strings.Join(members, ", ")
}

// formatJSON keeps the columns in order and each row on one line. The answer to
// a single question, one table of one row, also stands at the top level.
func formatJSON(tables []*Table) []byte {
	var headline string
	if len(tables) == 1 && len(tables[0].Rows) == 1 {
		headline = tables[0].members(tables[0].Rows[0]) + ", "
	}
	objects := make([]string, len(tables))
	for i, t := range tables {
		rows := make([]string, len(t.Rows))
		for j, row := range t.Rows {
			rows[j] = "\n    {" + t.members(row) + "}"
		}
		objects[i] = fmt.Sprintf("\n  {\"name\": %s, \"title\": %s, \"rows\": [%s\n  ]}", quote(t.Name), quote(t.Title), strings.Join(rows, ","))
	}
	return fmt.Appendf(nil, "{%s\"tables\": [%s\n]}\n", headline, strings.Join(objects, ","))
}
