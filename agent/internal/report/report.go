// Package report writes an event's figures as a file for the organiser.
package report

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"strconv"
	"strings"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/proxy/intercept"
)

// A Format is a kind of file.
type Format struct {
	MediaType string
	Write     func(*api.Report) []byte
}

// Formats are by name, and "" is the default.
var Formats = map[string]Format{
	"":     {"application/json", asJSON},
	"json": {"application/json", asJSON},
	"html": {"text/html; charset=utf-8", asHTML},
	"csv":  {"text/csv; charset=utf-8", asCSV},
}

func asJSON(r *api.Report) []byte {
	encoded, _ := json.MarshalIndent(r, "", "  ")
	return append(encoded, '\n')
}

// A class is a kind of the visitors' traffic.
type class struct {
	name, label string
	intercept.Transfer
}

func classesOf(v intercept.Volume) []class {
	return []class{
		{"http", "Plain HTTP", v.HTTP}, {"sites", "The venue’s sites", v.Sites},
		{"https", "Other HTTPS, and QUIC", v.HTTPS}, {"other", "The rest", v.Other},
	}
}

func cached(b api.Bytes) uint64 { return b.FromStore + b.FromNeighbours }

// asCSV writes one table, so that a spreadsheet can filter it by its first column.
// A cell is empty where a figure does not apply.
func asCSV(r *api.Report) []byte {
	var file bytes.Buffer
	w := csv.NewWriter(&file)
	_ = w.Write([]string{"section", "name", "began", "seconds", "requests", "sent_bytes", "cached_bytes", "uplink_bytes", "saved_bytes", "whole_bytes"})
	n := func(figure uint64) string { return strconv.FormatUint(figure, 10) }
	row := func(section, name string, began time.Time, seconds int64, figures ...string) {
		cells := []string{section, inert(name), "", ""}
		if !began.IsZero() {
			cells[2], cells[3] = began.Format(time.RFC3339), strconv.FormatInt(seconds, 10)
		}
		_ = w.Write(append(append(cells, figures...), make([]string, 6-len(figures))...))
	}
	var always time.Time
	t := r.Totals
	row("total", r.Name, r.Began, int64(r.Made.Sub(r.Began).Seconds()),
		n(t.Requests.Total()), n(t.Bytes.Sent()), n(cached(t.Bytes)), n(t.Bytes.Uplink), n(t.Bytes.Saved), n(t.Whole))
	for _, c := range classesOf(t.Visitors) {
		row("class", c.name, always, 0, "", "", "", "", "", n(c.Down+c.Up))
	}
	for _, ap := range r.APs {
		row("ap", ap.Name, always, 0, n(ap.Requests.Total()), n(ap.Bytes.Sent()), n(cached(ap.Bytes)), n(ap.Bytes.Uplink), "", n(ap.Whole))
	}
	for _, name := range r.Missing {
		row("missing", name, always, 0)
	}
	var before uint64
	for _, p := range r.Timeline { // a step saves less than nothing if it fetches what a later one sends
		row("period", "", p.Began, r.Step, n(p.Requests), n(p.FromStore+p.FromNeighbours+p.FromOrigin), n(p.FromStore+p.FromNeighbours), n(p.Uplink),
			strconv.FormatInt(int64(p.SavedSoFar-before), 10))
		before = p.SavedSoFar
	}
	for _, d := range r.Categories {
		row("category", d.Name, always, 0, n(d.Requests), n(d.Bytes), n(d.Cached))
	}
	for _, d := range r.Wanted {
		row("wanted", d.Name, always, 0, n(d.Requests), n(d.Bytes), n(d.Cached))
	}
	for _, o := range r.Outages {
		row("outage", "", o.Began, o.Seconds, n(o.Requests), n(o.Bytes), n(o.Bytes))
	}
	w.Flush()
	return file.Bytes()
}

// inert keeps a spreadsheet from taking text for a formula.
func inert(text string) string {
	if strings.IndexAny(strings.TrimLeft(text, " \t\r\n"), "=+-@") == 0 {
		return "'" + text
	}
	return text
}
