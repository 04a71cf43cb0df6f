package report

import (
	"bytes"
	"encoding/csv"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/html"

	"meshcache/agent/internal/api"
)

func sample(text string) *api.Report {
	gains := api.Gains{Requests: api.Requests{Hit: 1200, Miss: 34}, Bytes: api.Bytes{FromStore: 800, FromOrigin: 200, Uplink: 200, Saved: 800}, Whole: 40_000}
	began, demand := time.Date(2026, 5, 4, 9, 0, 0, 0, time.FixedZone("", 7200)), []api.Demand{{Name: text, Requests: 3, Bytes: 30, Cached: 20}}
	return &api.Report{
		Name: text, Began: began, Made: began.Add(time.Hour), Totals: gains, Missing: []string{text}, Categories: demand, Wanted: demand,
		APs:  []api.APGains{{Name: text, Metered: true, Gains: gains}, {Name: text, Gains: gains}},
		Step: 60, Timeline: []api.Period{{Began: began, SavedSoFar: 900}, {Began: began.Add(time.Minute), SavedSoFar: 800}},
		Outages: []api.Outage{{Began: began, Seconds: 300, Requests: 7, Stale: 2, Bytes: 70}},
	}
}

func elements(t *testing.T, page []byte) (names []string) {
	root, err := html.Parse(bytes.NewReader(page))
	if err != nil {
		t.Fatal(err)
	}
	for n := range root.Descendants() {
		if n.Type == html.ElementNode {
			names = append(names, n.Data)
			for _, a := range n.Attr {
				names = append(names, a.Key)
			}
		}
	}
	return names
}

func TestTextStaysText(t *testing.T) {
	plain := elements(t, asHTML(sample("Expo")))
	for _, text := range []string{`</title></bdi><script>alert(1)</script>`, `" onload="x`, "=1+1", " @SUM(A1)", "a,\"b\"\nc", "\xff<!--"} {
		if got := elements(t, asHTML(sample(text))); !slices.Equal(got, plain) {
			t.Errorf("%q changes the markup", text)
		}
		rows, err := csv.NewReader(bytes.NewReader(asCSV(sample(text)))).ReadAll()
		if err != nil {
			t.Fatal(err)
		}
		want := text
		if strings.ContainsAny(text[:2], "=@") {
			want = "'" + text
		}
		if rows[1][1] != want {
			t.Errorf("%q is %q in CSV", text, rows[1][1])
		}
	}
}

func TestTheHeadlineIsTheShareOfTheWhole(t *testing.T) {
	r := sample("Expo")
	page := string(asHTML(r))
	if whole, seen := strings.Index(page, ">2.0%<"), strings.Index(page, ">80%<"); whole < 0 || seen < whole || !strings.Contains(page, "1,234 requests") ||
		!strings.Contains(page, "may be too high") {
		t.Error(page)
	}
	r.APs[0].Metered = false
	if page := string(asHTML(r)); strings.Contains(page, ">2.0%<") || !strings.Contains(page, "is not known") {
		t.Error(page)
	}
	if page := string(asHTML(new(api.Report))); strings.Contains(page, "NaN") || !strings.Contains(page, "no traffic") {
		t.Error(page)
	}
}
