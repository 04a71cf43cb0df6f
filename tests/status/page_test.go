//go:build system

package status

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/go-rod/rod"
	"github.com/go-rod/rod/lib/input"
	"github.com/go-rod/rod/lib/proto"

	"meshcache/tests/internal/browser"
	"meshcache/tests/internal/rig"
)

const (
	hostileName = `<img src=x onerror=alert(1)>`
	hostilePath = `/300/"><img/src=x/onerror=alert(1)><script>alert(2)</script>`
)

// A screen is a tab that fails its test on any error in a script.
type screen struct {
	*rod.Page
	t    *testing.T
	name string
}

func open(t *testing.T, b *rod.Browser, name string, width int, scheme, url string) screen {
	s := screen{b.MustPage(), t, name}
	go s.EachEvent(func(e *proto.RuntimeExceptionThrown) {
		t.Errorf("%s: %s", name, e.ExceptionDetails.Exception.Description)
	}, func(e *proto.PageJavascriptDialogOpening) { t.Errorf("%s: a script ran: alert(%s)", name, e.Message) })()
	s.MustSetViewport(width, 800, 1, false)
	rig.Must(t, proto.EmulationSetEmulatedMedia{Features: []*proto.EmulationMediaFeature{{Name: "prefers-color-scheme", Value: scheme}}}.Call(s))
	s.MustNavigate(url).MustWaitLoad()
	return s
}

// text returns what is visible of an element.
func (s screen) text(selector string) string {
	return s.MustEval(`s => [...document.querySelectorAll(s)].filter(e => e.checkVisibility()).map(e => e.innerText ?? e.textContent).join(' ')`, selector).Str()
}

func (s screen) shows(selector string, texts ...string) {
	s.t.Helper()
	s.MustActivate()
	var text string
	defer func() {
		if missing(text, texts) != nil {
			s.t.Logf("%s: %s shows %q", s.name, selector, text)
		}
	}()
	rig.Eventually(s.t, fmt.Sprintf("%s shows %q", selector, texts), func() bool {
		text = s.text(selector)
		return missing(text, texts) == nil
	})
}

func (s screen) click(selector string) { s.MustActivate().MustElement(selector).MustClick() }

func (s screen) enter(selector, text string) {
	s.MustActivate().MustElement(selector).MustSelectAllText().MustInput(text).MustType(input.Enter)
}

// inspect checks the layout, and keeps a picture in $SCREENSHOTS if that is set.
func (s screen) inspect(moment string) {
	s.t.Helper()
	if spill := s.MustEval(`() => Math.max(...[document.documentElement, ...document.querySelectorAll('.card')].map(e => e.scrollWidth - e.clientWidth))`).Int(); spill > 0 {
		s.t.Errorf("%s, %s: it is %d pixels too wide", s.name, moment, spill)
	}
	if n := s.MustEval(`() => document.body.querySelectorAll('script, img:not([alt])').length`).Int(); n > 0 {
		s.t.Errorf("%s, %s: text became %d elements", s.name, moment, n)
	}
	if dir := os.Getenv("SCREENSHOTS"); dir != "" {
		s.MustScreenshotFullPage(filepath.Join(dir, s.name+"-"+moment+".png"))
	}
}

func (h *hall) get(ap *rig.Agent, pathAndQuery string) {
	conn, err := h.host.Dial(h.t.Context(), "tcp", ap.Proxy) // net/http would escape the markup
	rig.Must(h.t, err)
	defer conn.Close()
	fmt.Fprintf(conn, "GET %s%s HTTP/1.0\r\n\r\n", origin, pathAndQuery)
	_, err = io.Copy(io.Discard, conn)
	rig.Must(h.t, err)
}

// The desktop is on the AP's loopback, and the phone comes from another address.
func TestPage(t *testing.T) {
	t.Parallel()
	h := newHall(t, "option name entrance\noption status_listen :8090", "option name '"+hostileName+"'", "option name stage")
	entrance, hostile, stage := h.aps[0], h.aps[1], h.aps[2]
	h.host.Sh(t, "ip addr add 10.0.1.1/32 dev lo")
	b := browser.Start(t, h.host)

	desktop := open(t, b, "desktop", 1280, "light", "http://127.0.0.1:8090/")
	desktop.shows("main", "0 B", "No visitor has downloaded anything yet")
	phone := open(t, b, "phone", 360, "dark", "http://10.0.1.1:8090/")
	phone.shows("#login", "Enter the admin_token")
	phone.enter("#login input", "a wrong one")
	phone.shows("#login", "That is not this AP's admin_token")
	phone.inspect("login")
	if missing(phone.MustHTML(), []string{"entrance"}) == nil {
		t.Error("a stranger sees the AP's name")
	}
	phone.enter("#login input", token)
	screens := []screen{desktop, phone}

	video, plan := rig.Content{Name: "video.mp4", Size: 200 << 10}, rig.Content{Name: "plan.png", Size: 100 << 10}
	sources := h.fetch(hostile, video)
	rig.Eventually(t, "the entrance hears of the video", func() bool {
		var status struct{ Mesh struct{ Hints int } }
		entrance.GetJSON("/api/v1/status", &status)
		return status.Mesh.Hints > 0
	})
	for _, content := range []rig.Content{video, video, video, plan} {
		sources += " " + h.fetch(entrance, content)
	}
	if sources != "miss peer hit hit miss" {
		t.Fatalf("the traffic went %s", sources)
	}
	h.get(entrance, "/102400/ticket?cc=private")
	for _, s := range screens {
		s.shows("#verdict", "All 3 APs are healthy")
		s.shows("#savings", "600 KiB 60% of the 0.98 MiB that visitors got in 6 requests. 10% could not be cached.",
			"own AP 400 KiB 40%", "Neighbours 200 KiB 20%", "Origin 400 KiB 40%")
		s.shows("#chart", "This AP 400 KiB", "Neighbours 200 KiB", "Origin 200 KiB")
		s.shows("#uncached", "Private to one visitor 1 100 KiB")
		s.shows("#map", "gateway", "75%")
		s.click("#nodes tbody tr")
		s.shows("#node", hostileName, "Over the uplink 200 KiB", "Link to entrance Good", "Link to stage Good")
		s.click("#scope [value=own]")
		s.click("#range [value=day]")
		s.shows("main", "Of 800 KiB in 5 requests. This AP fetched 200 KiB", "24 h ago")
		s.inspect("overview")
	}

	h.get(entrance, hostilePath)
	h.fetch(hostile, plan)
	for _, s := range screens {
		s.click(`nav [href="#objects"]`)
		s.shows("#matched", "3 objects")
		s.shows("#listing tbody tr:first-child", "video.mp4 200 KiB", " s 3 0 Purge")
		s.shows("#victims", hostilePath)
		s.shows("#memory", "Hit ratio")
		s.MustElement("#search select").MustSelect("Smallest first")
		s.shows("#listing tbody tr:first-child", hostilePath+" 300 B")
		s.inspect("objects")
		s.enter("#search input", "PLAN png")
		s.shows("#matched", "1 object,")
		s.shows("#listing tbody", "plan.png 100 KiB")
	}
	desktop.click("[data-sort=local]")
	desktop.shows("[aria-sort=descending]", "Local")

	// Loopback is asked for the token only now.
	desktop.click("[data-purge]")
	desktop.shows("#login", "Enter the admin_token")
	desktop.enter("#login input", token)
	desktop.shows("#confirm", "plan.png")
	desktop.click("#confirm [value=yes]")
	desktop.shows("#toast", "Purged 1 object from this AP. Also done on 2 other APs.")
	desktop.shows("#listing", "No URL matches")
	phone.click("#purge-all")
	phone.click(`#confirm [value=""]`)
	phone.enter("#purge input", origin+hostilePath)
	phone.shows("#confirm", hostilePath)
	phone.inspect("confirm")
	phone.click("#confirm [value=yes]")
	phone.shows("#toast", "Purged 1 object")
	if here, there := entrance.Status().Store.Objects, hostile.Status().Store.Objects; here != 1 || there != 1 {
		t.Errorf("%d and %d objects are left, and only the video should be", here, there)
	}

	stage.Stop(syscall.SIGKILL)
	for _, s := range screens {
		s.click(`nav [href="#overview"]`)
		s.shows("#verdict", "stage is down. Check power")
		s.shows("#nodes tbody tr:first-child", "stage", "Down")
		s.shows("#map .node.error", "stage")
		s.inspect("down")
	}
	phone.click("#session")
	phone.shows("#login", "Enter the admin_token")
	entrance.Stop(syscall.SIGKILL)
	desktop.shows("#verdict", "This AP does not answer", "The figures below are from")
}

func TestPageShowsWhatIsSwitchedOn(t *testing.T) {
	t.Parallel()
	socket := filepath.Join(t.TempDir(), "ndn")
	h := newHall(t, "option name entrance\noption status_listen :8090\nconfig tastes\n"+
		"config site expo\nlist host app.expo.example\noption cert /dev/null\noption key /dev/null\n"+
		"config ndn\noption strategy ar\noption socket "+socket+"0",
		"option name stage\noption access_log /dev/null/log\nconfig ndn\noption strategy ar\noption socket "+socket+"1")
	lab := rig.Binary(t, "meshcache-lab")
	put := h.host.Command(lab, "ndn", "-socket", socket+"1", "put", "/expo/maps/hall", h.aps[0].ConfigPath)
	start(t, h.host, put)
	rig.Eventually(t, "the entrance has a route to the file", func() bool {
		var status struct {
			NDN struct{ Routes []struct{ Prefix string } }
		}
		h.aps[0].GetJSON("/api/v1/status", &status)
		return strings.Contains(fmt.Sprint(status.NDN.Routes), "/expo/maps/hall")
	})
	expect(t, h.host.Command(lab, "ndn", "-socket", socket+"0", "get", "/expo/maps/hall"), 0, "option name entrance")
	rig.Eventually(t, "the other AP has summed itself up", func() bool {
		output, _ := command(t, h.aps[0], "status").Output()
		return strings.Contains(string(output), "At stage")
	})
	expect(t, command(t, h.aps[0], "status"), 0, "NDN ar,", "Site expo (app.expo.example): not cached", "At stage, the access log is losing lines.")

	b := browser.Start(t, h.host)
	for name, width := range map[string]int{"desktop": 1280, "phone": 360} {
		s := open(t, b, name, width, "light", "http://localhost:8090/")
		s.shows("#verdict", "3 things need attention", "The site expo passes through uncached", "At stage, the access log", "the sites differ")
		s.shows("#nodes", "Log trouble")
		s.shows("#sites", "app.expo.example", "Not cached")
		s.shows("#tastes", "Too few visitors")
		s.inspect("troubles")
		s.click(`nav [href="#ndn"]`)
		s.shows("#forwarder", "Strategy ar", "· stage mesh", "/expo/maps/hall face", "distance 1", "Category Interval Reported /expo/maps")
		s.inspect("ndn")
	}
	drawLargeVenues(t, b, h.aps[0])
}
