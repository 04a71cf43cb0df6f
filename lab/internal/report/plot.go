package report

import (
	"bytes"
	"fmt"
	"html"
	"math"
	"slices"
	"strings"
)

const (
	width, height            = 760, 400
	left, right, top, bottom = 70, 560, 50, 345
)

// Okabe and Ito's colours, which most colour-blind readers can tell apart.
var colours = []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"}

var dashes = []string{"none", "7 3", "2 3"}

// A scale maps values to pixels.
type scale struct {
	low, high float64
	from, to  float64
	log       bool
}

func (s scale) at(v float64) float64 {
	if s.low == s.high {
		return (s.from + s.to) / 2
	}
	share := (v - s.low) / (s.high - s.low)
	if s.log && s.low > 0 {
		share = math.Log(v/s.low) / math.Log(s.high/s.low)
	}
	return s.from + share*(s.to-s.from)
}

// roundTicks returns a few round values that enclose low to high.
func roundTicks(low, high float64) (ticks []float64) {
	if high-low <= 1e-9*math.Abs(high) {
		low, high = min(low, 0), max(high, 1)
	}
	step := math.Pow(10, math.Floor(math.Log10((high-low)/8)))
	for _, factor := range []float64{2, 2.5, 2} {
		if (high-low)/step > 8 {
			step *= factor
		}
	}
	for i := math.Floor(low / step); i <= math.Ceil(high/step); i++ {
		ticks = append(ticks, i*step)
	}
	return ticks
}

type canvas struct{ bytes.Buffer }

func (c *canvas) printf(format string, args ...any) { fmt.Fprintf(c, format+"\n", args...) }

func (c *canvas) text(x, y float64, anchor, text string) {
	c.printf(`<text x="%.1f" y="%.1f" text-anchor="%s">%s</text>`, x, y, anchor, escape(text))
}

func escape(s string) string { return html.EscapeString(printable(s)) }

// plot draws one measure: lines along the swept parameter, or else bars.
func plot(t *Table, measure int) []byte {
	var c canvas
	c.printf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="12">`, width, height)
	c.printf(`<title>%s</title><rect width="100%%" height="100%%" fill="#fff"/>`, escape(t.Title))
	c.printf(`<text x="20" y="26" font-size="14">%s</text>`, escape(t.Title))
	lines := len(t.xs()) > 1
	y := c.yAxis(t, measure, !lines)
	series := t.series()
	x := scale{low: -0.5, high: float64(len(series)) - 0.5, from: left, to: right}
	if lines {
		x = c.xAxis(t)
	}
	for i, name := range series {
		c.printf(`<g stroke="%s" fill="%[1]s">`, colours[i%len(colours)])
		var points []string
		for _, row := range t.Rows {
			e := row.Values[measure]
			if row.Series != name || e.N == 0 {
				continue
			}
			px, py := x.at(float64(i)), y.at(e.Mean)
			if lines {
				px = x.at(row.X)
				points = append(points, fmt.Sprintf("%.1f,%.1f", px, py))
				c.printf(`<circle cx="%.1f" cy="%.1f" r="2"/>`, px, py)
			} else {
				half := 0.35 * (x.at(1) - x.at(0))
				c.printf(`<path d="M%.1f %.1fV%.1fh%.1fV%.1[2]f" fill-opacity="0.6"/>`, px-half, y.at(0), py, 2*half)
			}
			if e.N > 1 {
				c.printf(`<path class="ci" d="M%.1f %.1fh6m-3 0V%.1fm-3 0h6"/>`, px-3, y.at(e.Mean-e.Margin), y.at(e.Mean+e.Margin))
			}
		}
		legend, dash := float64(top+6+20*i), dashes[i%len(dashes)]
		c.printf(`<polyline points="%s" fill="none" stroke-width="1.8" stroke-dasharray="%s"/>`, strings.Join(points, " "), dash)
		c.printf(`<path d="M%d %.1fh26" stroke-width="3" stroke-dasharray="%s"/></g>`, right+14, legend, dash)
		c.text(right+46, legend+4, "start", name)
	}
	if slices.ContainsFunc(t.Rows, func(r Row) bool { return r.Values[measure].N > 1 }) {
		c.text(right+14, bottom+40, "start", "whiskers: 95% intervals")
	}
	c.printf(`</svg>`)
	return c.Bytes()
}

func (c *canvas) yAxis(t *Table, measure int, fromZero bool) scale {
	m := t.Measures[measure]
	var extent []float64
	for _, row := range t.Rows {
		if e := row.Values[measure]; e.N > 0 {
			extent = append(extent, e.Mean-e.Margin, e.Mean+e.Margin)
		}
	}
	if fromZero || len(extent) == 0 {
		extent = append(extent, 0)
	}
	low, high, unit := slices.Min(extent), slices.Max(extent), 1.0
	if m.Unit == Bytes && high > 0 {
		scaled, _ := scaleBytes(high)
		unit = high / scaled
	}
	ticks := roundTicks(low/unit, high/unit)
	y := scale{low: ticks[0] * unit, high: ticks[len(ticks)-1] * unit, from: bottom, to: top}
	for _, tick := range ticks {
		c.printf(`<path d="M%d %.1fH%d" stroke="#ddd"/>`, left, y.at(tick*unit), right)
		c.text(left-8, y.at(tick*unit)+4, "end", m.Unit.short(tick*unit))
	}
	c.printf(`<text transform="translate(20 %d) rotate(-90)" text-anchor="middle">%s</text>`, (top+bottom)/2, escape(m.Unit.caption(m.Label)))
	return y
}

func (c *canvas) xAxis(t *Table) scale {
	xs := slices.Sorted(slices.Values(t.xs()))
	x := scale{low: xs[0], high: xs[len(xs)-1], from: left + 12, to: right - 12, log: t.X.Log}
	const labelWidth = 40
	free := 0.0
	for _, v := range xs {
		if px := x.at(v); px >= free {
			c.printf(`<path d="M%.1f %dv5" stroke="#888"/>`, px, bottom)
			c.text(px, bottom+19, "middle", t.X.Unit.short(v))
			free = px + labelWidth
		}
	}
	c.text((left+right)/2, bottom+40, "middle", t.X.Unit.caption(t.X.Label))
	return x
}
