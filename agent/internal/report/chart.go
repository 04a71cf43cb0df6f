package report

import (
	"fmt"
	"strings"
	"time"

	"meshcache/agent/internal/api"
)

// A chart's marks are placed in per cent, so that it fits any width and its text keeps its size.

// bar shows what came from caches, and the rest of an amount in another tone.
func bar(most, fromCaches, amount uint64, tone markup) markup {
	percent := func(n uint64) float64 { return 100 * float64(n) / float64(max(most, 1)) }
	return markup(fmt.Sprintf(`<svg class="bar" aria-hidden="true"><rect class="%s" width="%.1f%%"/><rect class="store" width="%.1f%%"/></svg>`,
		tone, percent(amount), percent(fromCaches)))
}

// ceiling returns a size that is round, and whose half is too.
func ceiling(n uint64) uint64 {
	round := uint64(1024)
	for round < n && round < 1<<62 {
		if round+round/2 >= n {
			return round + round/2
		}
		round *= 2
	}
	return round
}

// frame puts marks, which are drawn in a box of 100 by 100, between axes.
func frame(r *api.Report, most uint64, label, marks markup) markup {
	layout := "15:04"
	switch length := r.Step * int64(len(r.Timeline)); {
	case r.Step < 60:
		layout = "15:04:05"
	case length > 6*86400:
		layout = "2 Jan"
	case length > 12*3600:
		layout = "Mon 15:04"
	}
	first := r.Timeline[0].Began
	half := time.Duration(r.Step*int64(len(r.Timeline))) * time.Second / 2
	var times markup
	for _, t := range []time.Time{first, first.Add(half), first.Add(2 * half)} {
		times += "<span>" + escape(t.Format(layout)) + "</span>"
	}
	return `<div class="chart"><div class="sizes"><span>` + size(most) + "</span><span>" + size(most/2) + "</span><span>0</span></div>" +
		`<svg viewBox="0 0 100 100" preserveAspectRatio="none" role="img" aria-label="` + label + `"><path class="grid" d="M0 0H100M0 50H100M0 100H100"/>` +
		marks + `</svg><div class="times">` + times + "</div></div>"
}

func savingsChart(r *api.Report) markup {
	var most uint64
	for _, p := range r.Timeline {
		most = max(most, p.SavedSoFar)
	}
	most = ceiling(most)
	line := []byte("M0 100")
	for i, p := range r.Timeline {
		line = fmt.Appendf(line, "L%.2f %.2f", 100*float64(i+1)/float64(len(r.Timeline)), 100-100*float64(p.SavedSoFar)/float64(most))
	}
	return frame(r, most, "Savings rise to "+size(r.Totals.Bytes.Saved),
		`<path class="area store" d="`+markup(line)+`V100z"/><path class="line store" d="`+markup(line)+`"/>`)
}

var layers = [...]struct {
	tone, label markup
	amount      func(api.Period) uint64
}{
	{"store", "The visitor’s own AP", func(p api.Period) uint64 { return p.FromStore }},
	{"neighbours", "Neighbours", func(p api.Period) uint64 { return p.FromNeighbours }},
	{"origin", "Origin", func(p api.Period) uint64 { return p.FromOrigin }},
	{"uncached", "Around the cache", func(p api.Period) uint64 { return p.Unproxied }},
}

func trafficChart(r *api.Report) markup {
	var (
		most   uint64
		totals [len(layers)]uint64
	)
	for _, p := range r.Timeline {
		var sum uint64
		for i, l := range layers {
			sum, totals[i] = sum+l.amount(p), totals[i]+l.amount(p)
		}
		most = max(most, sum)
	}
	most = ceiling(most)
	var bars strings.Builder
	pitch := 100 / float64(len(r.Timeline))
	for i, p := range r.Timeline {
		top := 100.0
		for _, l := range layers {
			if height := 100 * float64(l.amount(p)) / float64(most); height > 0 {
				top -= height
				fmt.Fprintf(&bars, `<rect class="%s" x="%.2f" y="%.2f" width="%.2f" height="%.2f"><title>%s: %s, %s</title></rect>`,
					l.tone, (float64(i)+.1)*pitch, top, .8*pitch, height, moment(p.Began), l.label, size(l.amount(p)))
			}
		}
	}
	var legend markup
	for i, l := range layers {
		if totals[i] > 0 {
			legend += `<span class="key ` + l.tone + `">` + l.label + " " + size(totals[i]) + "</span> "
		}
	}
	return frame(r, most, "Traffic by where it came from", markup(bars.String())) + `<p class="legend quiet">` + legend + "</p>"
}
