package metrics

import (
	"bytes"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"meshcache/agent/internal/api"
	"meshcache/ndnshim"
	"meshcache/ndnshim/forward"
	"meshcache/proxy/intercept"
)

func fullStatus(name string) *api.Status {
	return &api.Status{
		Name: name, Version: "1.0.0", Problems: []api.Problem{{Part: api.PartStorage, Severity: api.Error}, {Part: api.PartSite, Severity: api.Note}},
		Requests: api.Requests{Hit: 7, Peer: 2}, Bytes: api.Bytes{FromNeighbours: 1 << 40},
		Uncached:  []api.Uncached{{Reason: "private", Traffic: api.Traffic{Requests: 3, Bytes: 900}}, {Reason: "tunnel"}},
		Sites:     []api.Site{{Name: "expo", Expires: time.Unix(1800000000, 0)}, {Name: "shop", Problem: "no file"}},
		Mesh:      api.Mesh{Enabled: true, Members: make([]api.Member, 3), Down: []string{"b"}},
		Intercept: &intercept.Status{}, Tastes: &api.Tastes{}, Kernel: &api.Kernel{Tables: []api.Table{{Name: "arp", Used: 9}}},
		NDN: &ndnshim.Status{Status: forward.Status{
			Counts:     forward.Counts{CrumbsFollowed: 5},
			Faces:      []forward.FaceStatus{{ID: 1, Kind: forward.App, In: forward.Traffic{Data: 4}}, {ID: 2, Kind: forward.Peer}},
			Categories: []forward.CategoryStatus{{Name: "/news", IntervalSeconds: 0.25}, {Name: "/news"}},
		}},
	}
}

// scrape returns what Prometheus would store, by series.
func scrape(t *testing.T, s *api.Status) map[string]float64 {
	t.Helper()
	parser := expfmt.NewTextParser(model.LegacyValidation)
	families, err := parser.TextToMetricFamilies(bytes.NewReader(Format(s)))
	if err != nil {
		t.Fatal(err)
	}
	series := map[string]float64{}
	for name, family := range families {
		for _, m := range family.Metric {
			key := name
			for _, label := range m.Label {
				key += " " + label.GetName() + "=" + label.GetValue()
			}
			if _, repeated := series[key]; repeated || (m.Counter != nil) != strings.HasSuffix(name, "_total") || family.GetHelp() == "" {
				t.Errorf("%s is repeated, of the wrong type, or has no help", key)
			}
			series[key] = m.GetCounter().GetValue() + m.GetGauge().GetValue()
		}
	}
	return series
}

func TestPrometheusReadsIt(t *testing.T) {
	series := scrape(t, fullStatus("hall"))
	for key, want := range map[string]float64{
		"healthy": 0, "problem part=storage": 1, "problem part=site": 0, "requests_total outcome=hit": 7,
		"sent_bytes_total source=neighbours": 1 << 40, "uncached_bytes_total reason=private": 900,
		"site_cached site=shop": 0, "site_expiry_timestamp_seconds site=expo": 1800000000, "mesh_members state=up": 3,
		"ndn_events_total event=crumbs_followed": 5, "ndn_face_packets_total face=1 kind=app direction=in type=data": 4,
		"ndn_category_interval_seconds category=/news": 0.25,
	} {
		if got, ok := series["meshcache_"+key]; !ok || got != want {
			t.Errorf("%s is %v (present: %v), want %v", key, got, ok, want)
		}
	}
}

func TestEveryMetricIsDocumented(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/api.md")
	if err != nil {
		t.Fatal(err)
	}
	for key := range scrape(t, fullStatus("hall")) {
		if name, _, _ := strings.Cut(strings.TrimPrefix(key, "meshcache_"), " "); !bytes.Contains(manual, []byte("`"+name+"`")) {
			t.Errorf("docs/api.md lacks %s", name)
		}
	}
}

func FuzzNameStaysALabel(f *testing.F) {
	f.Add("a\"} 1\nmeshcache_healthy 1\\")
	f.Add("\xff\r%s")
	f.Fuzz(func(t *testing.T, name string) {
		if key := "meshcache_info name=" + strings.ToValidUTF8(name, "\ufffd") + " version=1.0.0"; scrape(t, fullStatus(name))[key] != 1 {
			t.Errorf("%q is lost", name)
		}
	})
}
