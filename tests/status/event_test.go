//go:build system

package status

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/go-rod/rod/lib/proto"
	"github.com/google/go-cmp/cmp"

	"meshcache/tests/internal/browser"
	"meshcache/tests/internal/rig"
)

const kib, mib = 1 << 10, 1 << 20

type (
	transfer struct{ Down, Up float64 }
	gains    struct {
		Name     string
		Requests struct{ Hit, Peer, Miss, Pass int }
		Bytes    struct {
			FromStore      int `json:"from_store"`
			FromNeighbours int `json:"from_neighbours"`
			FromOrigin     int `json:"from_origin"`
			Uplink, Saved  int
		}
		Visitors struct{ HTTP, Sites, HTTPS, Other transfer }
		Whole    int `json:"whole_bytes"`
	}
	demand struct {
		Name            string
		Requests, Bytes int
	}
	report struct {
		Name     string
		Totals   gains
		APs      []gains
		Missing  []string
		Timeline []struct {
			Requests   int
			SavedSoFar int `json:"saved_so_far"`
		}
		Categories, Wanted []demand
		Outages            []struct {
			Requests, Bytes int
			Stale           int `json:"stale_requests"`
		}
	}
	keeping struct {
		Figures struct {
			Lasting, Saved bool
			Copies         int
		}
	}
)

func (g gains) sent() int { return g.Bytes.FromStore + g.Bytes.FromNeighbours + g.Bytes.FromOrigin }

func printed(t *testing.T, ap *rig.Agent, args ...string) string {
	t.Helper()
	output, err := command(t, ap, args...).Output()
	rig.Must(t, err)
	return string(output)
}

// reportAt waits for the bytes, which are counted a moment after a visitor has them.
func reportAt(t *testing.T, ap *rig.Agent, sent int) (r report) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint("the report has ", sent, " bytes"), func() bool {
		r = report{}
		rig.Must(t, json.Unmarshal([]byte(printed(t, ap, "report", "-json")), &r))
		return r.Totals.sent() >= sent && len(r.Missing) == 0
	})
	return r
}

// One AP is a bridge and one a router. Every packet has its own headers, as on the air.
func TestTheShareOfAKnownMix(t *testing.T) {
	t.Parallel()
	const elsewhere, wholePackets = "198.51.100.11", "for link in $(ls /sys/class/net); do ip link set $link gso_max_segs 1; done\n"
	venue, origin := rig.NewVenue(t), new(rig.Origin)
	authority := rig.Issue(t, nil, "authority", time.Hour)
	site := rig.Issue(t, authority, "site", 90*24*time.Hour, rig.SiteName, rig.OtherName)
	venue.Web.Sh(t, wholePackets+"ip addr add "+elsewhere+`/32 dev eth0
		nft 'add table inet t; add chain inet t out { type filter hook output priority 0; }; add rule inet t out udp dport 5000 udp sport set 443'`)
	venue.Web.Serve(t, ":80", origin)
	venue.Web.Serve(t, ":8080", origin)
	secure := &http.Server{Handler: origin}
	go func() {
		_ = secure.Serve(tls.NewListener(venue.Web.Listen(t, ":443"), &tls.Config{Certificates: []tls.Certificate{site.Certificate}}))
	}()
	t.Cleanup(func() { _ = secure.Close() })
	roots := x509.NewCertPool()
	roots.AddCert(authority.Leaf)

	aps := []*rig.AP{venue.AddBridgedAP(), venue.AddRoutedAP()}
	var agents []*rig.Agent
	for _, ap := range aps {
		ap.SetHosts(t, rig.WebAddress+" "+rig.WebName+" "+rig.SiteName)
		ap.Sh(t, wholePackets)
		ap.Visitor.Sh(t, wholePackets+"nft 'add table inet t; add chain inet t in { type filter hook input priority 0; }; add rule inet t in udp dport 5000 drop'")
		a := rig.NewAgent(t, ap.Host, fmt.Sprintf(`option status_listen 127.0.0.1:8090
			config intercept
				list interface ap0
			config site expo
				list host %s
				option cert %s
				option key %s
			config ap
				option name 'Hall A door'
				option mac 02:00:00:00:01:01
			config ap
				option name 'Café'
				option address 10.0.1.2
			config mesh
				option key '%s'
				option address %s
				list peer 10.0.1.1`, rig.SiteName, site.CertPath, site.KeyPath, meshKey, ap.Address))
		a.Env = []string{"SSL_CERT_FILE=" + authority.CertPath}
		a.Start()
		agents = append(agents, a)
	}
	for _, a := range agents {
		rig.Eventually(t, "the site is intercepted, and the APs have met", func() bool {
			s := a.Status()
			return len(s.Intercept.SiteAddresses) > 0 && len(s.Mesh.Members) == 2
		})
	}

	// At each AP: 12 MiB of HTTP, 4 of the site, 5 of other HTTPS, 1 of QUIC, and 3 of the rest.
	for _, ap := range aps {
		fetch := func(address, base string, content rig.Content, times int) {
			transport := ap.Visitor.Transport(t, address)
			transport.TLSClientConfig = &tls.Config{RootCAs: roots}
			for range times {
				_, err := content.Fetch(&http.Client{Transport: transport}, base)
				rig.Must(t, err)
			}
		}
		fetch(rig.WebAddress, "http://"+rig.WebName, rig.Content{Name: ap.Address + ".mp4", Size: 2 * mib}, 4)
		fetch(rig.WebAddress6, "http://"+rig.WebName, rig.Content{Name: ap.Address + ".mp4", Size: 2 * mib}, 2)
		fetch(rig.WebAddress, "https://"+rig.SiteName, rig.Content{Name: ap.Address + ".pdf", Size: mib}, 4)
		fetch(elsewhere, "https://"+rig.OtherName, rig.Content{Name: "feed", Size: 5 * mib}, 1)
		fetch(rig.WebAddress6, "http://"+rig.WebName+":8080", rig.Content{Name: "game", Size: 2 * mib}, 1)
		upload, err := ap.Visitor.Dial(t.Context(), "tcp", "198.51.100.10:8080")
		rig.Must(t, err)
		fmt.Fprintf(upload, "POST /1/backup HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n", 128*kib)
		for range 7 {
			fmt.Fprintf(upload, "%sPOST /1/backup HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n", make([]byte, 128*kib), 128*kib)
		}
		_, _ = upload.Write(make([]byte, 128*kib))
		rig.Must(t, upload.(interface{ CloseWrite() error }).CloseWrite())
		_, _ = io.Copy(io.Discard, upload)
		quic, err := venue.Web.Dial(t.Context(), "udp", ap.VisitorAddress+":5000")
		rig.Must(t, err)
		for range 1024 {
			_, err := quic.Write(make([]byte, kib))
			rig.Must(t, err)
		}
		rig.Must(t, upload.Close())
		rig.Must(t, quic.Close())
	}

	// Each AP fetched its two cacheable files once, and so 26 of 50 MiB were saved.
	totals := reportAt(t, agents[1], 32*mib).Totals
	v := totals.Visitors
	for name, pair := range map[string][2]float64{
		"HTTP": {v.HTTP.Down, 24 * mib}, "the site": {v.Sites.Down, 8 * mib}, "HTTPS and QUIC": {v.HTTPS.Down, 12 * mib},
		"the rest, down": {v.Other.Down, 4 * mib}, "the rest, up": {v.Other.Up, 2 * mib},
		"the share": {float64(totals.Bytes.Saved) / float64(totals.Whole), 26.0 / 50},
	} {
		t.Logf("%s: %.4f of what was sent", name, pair[0]/pair[1])
		allowed := 0.05 // on a busy machine, TCP sends a little of a small class twice
		if name == "the share" {
			allowed = 0.02
		}
		if !(math.Abs(pair[0]/pair[1]-1) < allowed) {
			t.Errorf("%s is %g, and %g was sent", name, pair[0], pair[1])
		}
	}
	for i, ap := range aps {
		kept := ap.Sh(t, "nft list table inet meshcache-meter 2>/dev/null || nft list table bridge meshcache-meter") + printed(t, agents[i], "report", "-json")
		if strings.Contains(kept, ap.VisitorAddress) || !strings.Contains(kept, "counter name") {
			t.Errorf("this is kept:\n%s", kept)
		}
	}

	expect(t, command(t, agents[0], "status"), 0, "26.0 MiB has been saved: 5", "% of all 50.")
	if metrics := aps[0].Sh(t, "curl -s http://127.0.0.1:8090/metrics"); !strings.Contains(metrics, `meshcache_visitor_bytes_total{class="https",direction="down"} 6`) {
		t.Errorf("the metrics are:\n%s", metrics)
	}

	b := browser.Start(t, aps[0].Host)
	for name, width := range map[string]int{"desktop": 1280, "phone": 360} {
		s := open(t, b, name, width, "light", "http://127.0.0.1:8090/")
		s.shows("#savings", "% of all 50.", "26.0 MiB spared the uplink", "81% of the 32.0 MiB that passed the cache in 20 requests")
		s.shows("#classes", "Plain HTTP 24.", "Venue sites 8.", "Other HTTPS, QUIC 12.")
		s.shows("#venue-chart", "Origin 6.00 MiB", "Around the cache 18.")
		s.shows("#nodes", "Hall A door", "Café")
		s.headlineIs(51, 52)
		s.inspect("mix")
		s.MustNavigate(s.MustElement("#report").MustProperty("href").Str()).MustWaitLoad()
		s.shows("#totals", "% of all 50.", "26.0 MiB did not have to cross the uplink", "81% of the 32.0 MiB")
		s.headlineIs(51, 52)
		s.inspect("mix-report")
	}
}

func (s screen) headlineIs(low, high int) {
	s.t.Helper()
	var percent int
	headline := s.MustElement(".figure").MustText()
	if _, err := fmt.Sscanf(headline, "%d%%", &percent); err != nil || percent < low || percent > high {
		s.t.Errorf("%s: the headline is %s", s.name, headline)
	}
}

func stamps(t *testing.T, dir string) (all []string) {
	files, err := os.ReadDir(dir)
	rig.Must(t, err)
	for _, file := range files {
		info, err := file.Info()
		rig.Must(t, err)
		all = append(all, fmt.Sprint(file.Name(), info.ModTime()))
	}
	return all
}

// The stage has no disk, so a power cut leaves its figures only with the others.
func TestTheReportEqualsTheTrafficAcrossKills(t *testing.T) {
	t.Parallel()
	ram, err := os.MkdirTemp("/dev/shm", "meshcache-test")
	rig.Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(ram) })
	const rule = "\nconfig rule\nlist host *\nlist path *keynote*\noption category '=talks'"
	h := newHall(t, "option name entrance\noption status_listen :8090"+rule, "option name '"+hostileName+"'"+rule,
		"option name stage\noption cache_dir "+ram+"/cache"+rule)
	entrance, foyer, stage := h.aps[0], h.aps[1], h.aps[2]
	video, plan := rig.Content{Name: "keynote.mp4", Size: 300 * kib}, rig.Content{Name: "plan.png", Size: 100 * kib}
	for _, ap := range []*rig.Agent{entrance, entrance, foyer, stage, stage} {
		h.fetch(ap, video)
	}
	h.get(stage, "/51200/ticket?cc=private")
	h.get(entrance, hostilePath)
	sent := 1550*kib + 300
	before := reportAt(t, foyer, sent)

	// The uplink is what the origin sent, which a neighbour's slow hint may add to.
	wantUplink := func(r report) {
		t.Helper()
		if got := r.Totals; got.sent() != sent || int64(got.Bytes.Uplink) != h.origin.Bytes.Load() || got.Bytes.Saved != sent-got.Bytes.Uplink {
			t.Errorf("visitors got %d bytes, the origin sent %d, and the report has %+v", sent, h.origin.Bytes.Load(), got)
		}
	}
	wantUplink(before)
	for _, ap := range h.aps {
		rig.Eventually(t, "the figures are kept", func() bool {
			var k keeping
			ap.GetJSON("/api/v1/status", &k)
			return k.Figures.Saved && k.Figures.Copies == 2 && k.Figures.Lasting == (ap != stage)
		})
	}
	for _, ap := range []*rig.Agent{entrance, foyer} { // with the copies that came last
		rig.Eventually(t, "the copies are saved", func() bool {
			var k keeping
			ap.GetJSON("/api/v1/status", &k)
			return k.Figures.Saved
		})
	}
	for _, ap := range h.aps {
		ap.Stop(syscall.SIGKILL)
	}
	rig.Must(t, os.RemoveAll(ram+"/cache"))
	entrance.Start()
	if diff := cmp.Diff(before.Totals, reportAt(t, entrance, 0).Totals); diff != "" {
		t.Error("with one AP back:", diff)
	}
	foyer.Start()
	stage.Start()
	for _, ap := range h.aps {
		h.awaitMembers(ap, 3)
	}
	rig.Eventually(t, "the stage has its history back, unasked", func() bool {
		var history struct {
			Hour struct{ Points []struct{ Requests int } }
		}
		stage.GetJSON("/api/v1/history", &history)
		requests := 0
		for _, p := range history.Hour.Points {
			requests += p.Requests
		}
		return requests == 3
	})
	if got := stage.Status().Requests; got.Hit+got.Peer+got.Miss+got.Pass != 0 {
		t.Errorf("the status no longer counts from the start: %+v", got)
	}

	h.fetch(stage, video)
	h.fetch(foyer, plan)
	h.fetch(foyer, plan)
	foyer.Stop(syscall.SIGTERM) // at once, so that only the stop can have saved these
	foyer.Start()
	h.awaitMembers(foyer, 3)
	h.bridgeAnOutage(entrance)
	sent += 500*kib + 3*10*kib

	for _, ap := range h.aps {
		h.awaitMembers(ap, 3)
		r := reportAt(t, ap, sent)
		wantUplink(r)
		byAP, requests := map[string]int{}, 0
		for _, row := range r.APs {
			byAP[row.Name] += row.sent()
		}
		for _, p := range r.Timeline {
			requests += p.Requests
		}
		if diff := cmp.Diff([]any{
			map[string]int{"entrance": 630*kib + 300, hostileName: 500 * kib, "stage": 950 * kib}, 3, 13, r.Totals.Bytes.Saved,
			[]demand{{"=talks", 6, 1800 * kib}, {"images", 2, 200 * kib}, {"other", 2, 50*kib + 300}, {"web pages", 3, 30 * kib}},
			[]demand{{origin + video.Path(), 6, 1800 * kib}, {"http://127.0.0.1:8001/10240/agenda.json", 3, 30 * kib}, {origin + plan.Path(), 2, 200 * kib}},
			4, "[{2 20480 2}]",
		}, []any{
			byAP, len(r.APs), requests, r.Timeline[len(r.Timeline)-1].SavedSoFar, r.Categories, r.Wanted[:3], len(r.Wanted), fmt.Sprint(r.Outages),
		}); diff != "" {
			t.Error(diff)
		}
	}

	rows, err := csv.NewReader(strings.NewReader(printed(t, stage, "report", "-csv", "-utc-offset", "+05:30"))).ReadAll()
	rig.Must(t, err)
	if total := rows[1]; total[0] != "total" || !strings.HasSuffix(total[2], "+05:30") || total[4] != "13" || total[5] != fmt.Sprint(sent) ||
		!strings.Contains(fmt.Sprint(rows), "[category '=talks   6 1843200") {
		t.Errorf("the CSV is %q", rows)
	}

	file := filepath.Join(t.TempDir(), "report.html")
	rig.Must(t, os.WriteFile(file, []byte(printed(t, stage, "report")), 0o600))
	b := browser.Start(t, h.host)
	s := open(t, b, "desktop", 1280, "light", "about:blank")
	var loads atomic.Int32
	go s.EachEvent(func(*proto.NetworkRequestWillBeSent) { loads.Add(1) })()
	s.MustNavigate("file://" + file).MustWaitLoad()
	s.shows("#totals", "of the 2.03 MiB that passed the cache, in 13 requests", "the share of all traffic is not known")
	s.shows("#aps", hostileName+" – 3 500 KiB", "stage – 4 950 KiB")
	s.shows("#categories", "=talks 6 1.76 MiB")
	s.shows("#wanted", "keynote.mp4 6", hostilePath)
	s.shows("#outages", "2 2 20.0 KiB")
	if s.inspect("report"); loads.Load() > 1 {
		t.Errorf("the file loads %d others", loads.Load()-1)
	}

	// An open page is no news, so nothing is written while the venue is idle.
	s = open(t, b, "desktop", 1280, "light", "http://127.0.0.1:8090/")
	s.shows("#savings", "of the 2.03 MiB that visitors got in 13 requests")
	rig.Eventually(t, "all is saved", func() bool {
		var k keeping
		entrance.GetJSON("/api/v1/status", &k)
		return k.Figures.Saved
	})
	idle := stamps(t, entrance.CacheDir+"/figures")
	time.Sleep(5 * time.Second)
	if diff := cmp.Diff(idle, stamps(t, entrance.CacheDir+"/figures")); diff != "" {
		t.Error("an idle AP writes:", diff)
	}

	// A new event reaches an AP that is away when it begins.
	foyer.Stop(syscall.SIGTERM)
	s.click("#new-event")
	s.shows("#login", "Enter the admin_token")
	s.enter("#login input", token)
	s.shows("#begin", "Start a new event?")
	s.enter("#begin input", "Day two")
	s.shows("#since", "Day two")
	s.shows("#savings", "No visitor has downloaded anything yet")
	foyer.Start()
	h.awaitMembers(foyer, 3)
	h.fetch(stage, video)
	if r := reportAt(t, foyer, 300*kib); r.Name != "Day two" || r.Totals.sent() != 300*kib || len(r.Wanted) != 1 || len(r.Outages) != 0 {
		t.Errorf("the new event has %+v", r)
	}
	expect(t, command(t, stage, "new-event", "Day", "three"), 0, "start from zero")
	if r := reportAt(t, entrance, 0); r.Name != "Day three" || r.Totals.sent() != 0 {
		t.Errorf("the next event has %+v", r)
	}
}

// bridgeAnOutage has an agenda of 10 KiB fetched once, and twice more when its origin has gone.
func (h *hall) bridgeAnOutage(ap *rig.Agent) {
	server := &http.Server{Handler: h.origin}
	l := h.host.Listen(h.t, "127.0.0.1:8001")
	go func() { _ = server.Serve(l) }()
	for i := range 3 {
		response, err := ap.Client().Get("http://127.0.0.1:8001/10240/agenda.json?cc=max-age=1,stale-if-error=600")
		rig.Must(h.t, err)
		_, err = io.Copy(io.Discard, response.Body)
		rig.Must(h.t, err)
		rig.Must(h.t, response.Body.Close())
		if i == 0 {
			rig.Must(h.t, server.Close())
			time.Sleep(2100 * time.Millisecond)
		}
	}
}

func TestDriftShows(t *testing.T) {
	t.Parallel()
	authority := rig.Issue(t, nil, "authority", time.Hour)
	site := func(life time.Duration) (*rig.Credential, string) {
		c := rig.Issue(t, authority, "site", life, rig.SiteName)
		return c, fmt.Sprintf("\nconfig site\nlist host %s\noption cert %s\noption key %s", rig.SiteName, c.CertPath, c.KeyPath)
	}
	renewed, usual := site(60 * 24 * time.Hour)
	old, ending := site(50 * time.Hour)
	h := newHall(t, "option name entrance"+usual, "option name foyer\nlist preset apt"+usual, "option name stage"+ending, "option name bar")
	says := func(want ...string) {
		t.Helper()
		var got []string
		defer func() { t.Logf("the venue says %q", got) }()
		rig.Eventually(t, fmt.Sprintf("the venue says %q", want), func() bool {
			var venue struct {
				Problems []struct{ Part, Text string }
				Nodes    []struct{ Version string }
			}
			h.aps[0].GetJSON("/api/v1/venue", &venue)
			got = nil
			for _, p := range venue.Problems {
				if p.Part == "drift" {
					got = append(got, p.Text)
				}
			}
			for _, n := range venue.Nodes {
				if n.Version == "" {
					return false
				}
			}
			return cmp.Equal(got, want)
		})
	}
	rules, sites := "At foyer, the rules differ from the other APs'.", "At bar, the sites differ from the other APs'."
	says("At stage, a certificate expires in 2 days.", rules, sites, "At stage, the certificates differ from the other APs'.")
	expect(t, command(t, h.aps[0], "status"), 0, "VERSION", "other rules", "other sites", "other certificates")

	h.host.Sh(t, fmt.Sprintf("cp %s %s; sed 's/$/\\r/' %s >%s", renewed.KeyPath, old.KeyPath, renewed.CertPath, old.CertPath))
	says(rules, sites)
}
