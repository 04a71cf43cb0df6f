package rfc9111

import (
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"meshcache/proxy/internal/clock"
	"meshcache/proxy/internal/message"
)

var noon = time.Date(2030, 6, 1, 12, 0, 0, 0, time.UTC)

func head(lines ...string) (fs message.Fields) {
	for _, line := range lines {
		fs = append(fs, message.Block(line).Fields()...)
	}
	return fs
}

func date(name string, offset time.Duration) string {
	return name + ": " + noon.Add(offset).Format(http.TimeFormat)
}

// A machine has a real time, and a wall clock that may be off from it.
type machine struct {
	*clock.Clock
	now, booted time.Time
	off         time.Duration
}

func (m *machine) boot(at time.Time, off time.Duration) {
	m.now, m.booted, m.off = at, at.Add(-time.Second), off
	m.Clock = &clock.Clock{
		Boot:   uint64(at.Unix()),
		Uptime: func() time.Duration { return m.now.Sub(m.booted) },
		Wall:   func() time.Time { return m.now.Add(m.off) },
	}
}

func (m *machine) fresh(r Record) bool { return r.Use(r.Age(m.Clock), new(Directives)) == AsItIs }

func TestNoClockMakesStaleContentFresh(t *testing.T) {
	const year = 365 * 24 * time.Hour
	for _, off := range []time.Duration{0, -year, year} {
		var m machine
		m.boot(noon, off)
		m.Confirm(m.now)
		r, _ := Admit(nil, Response{Status: 200, Fields: head(date("Date", 0), date("Expires", time.Hour))}, 0, m.Clock)
		for _, jump := range []time.Duration{-year, -time.Hour, year} {
			m.now, m.off = noon.Add(59*time.Minute), jump
			early := m.fresh(r)
			if m.now = noon.Add(61 * time.Minute); !early || m.fresh(r) {
				t.Errorf("clock off by %v, then %v: fresh is %t early and %t late", off, jump, early, m.fresh(r))
			}
		}

		m.boot(noon.Add(5*time.Hour), -5*time.Hour+time.Minute) // as when set from the newest file
		if m.Confirm(m.now); m.fresh(r) || !r.CoversOutage(r.Age(m.Clock)) {
			t.Errorf("clock off by %v: fresh after a reboot hours later, or of no use in an outage", off)
		}
		m.boot(noon.Add(10*time.Minute), 0)
		unconfirmed := m.fresh(r)
		if m.Confirm(m.now); unconfirmed || m.fresh(r) != (off == 0) {
			t.Errorf("clock off by %v: after a quick reboot fresh is %t, then %t", off, unconfirmed, m.fresh(r))
		}
	}
}

func TestLifetimes(t *testing.T) {
	var m machine
	m.boot(noon, 0)
	for _, tc := range []struct {
		want time.Duration
		head message.Fields
	}{
		{5 * time.Second, head("Cache-Control: MAX-AGE=60, s-maxage=5", date("Expires", time.Hour))},
		{time.Minute, head(`Cache-Control: ext="max-age=1, x", max-age="60", max-age=5`)},
		{0, head("Cache-Control: max-age=-5", date("Expires", time.Hour))},
		{forever, head("Cache-Control: max-age=99999999999999999999")},
		{0, head("Expires: 0", date("Last-Modified", -time.Hour))},
		{6 * time.Minute, head(date("Last-Modified", -time.Hour), "Content-Type: image/png")},
		{24 * time.Hour, head(date("Last-Modified", -10000*time.Hour), "Content-Type: image/png")},
		{0, head(date("Expires", time.Hour), date("Expires", time.Hour))},
	} {
		if r, _ := Admit(nil, Response{Status: 200, Fields: append(tc.head, head(date("Date", 0))...)}, 0, m.Clock); r.Lifetime != tc.want {
			t.Errorf("%q: got %v, want %v", tc.head, r.Lifetime, tc.want)
		}
	}
	if _, obstacle := Admit(nil, Response{Status: 200, Fields: head(date("Expires", time.Hour))}, 0, m.Clock); obstacle != NoLifetime {
		t.Errorf("Expires with no Date and no confirmed clock: got %q", obstacle)
	}
}

func TestWhatMayBePersonalIsNotServedInAnOutage(t *testing.T) {
	var m machine
	m.boot(noon, 0)
	for control, want := range map[string]bool{"max-age=0": false, "public, max-age=0": true, "max-age=1": true} {
		r, _ := Admit(head("Cookie: a=b"), Response{Status: 200, Fields: head(`ETag: "x"`, "Cache-Control: "+control)}, 0, m.Clock)
		if got := r.CoversOutage(Age{time.Hour, true}); got != want {
			t.Errorf("%s: got %t", control, got)
		}
	}
}

func TestNoRequestUnlocksWhatWasNeverFresh(t *testing.T) {
	var m machine
	m.boot(noon, 0)
	response := Response{Status: 200, Fields: head(`ETag: "x"`, date("Date", 0))}
	r, _ := Admit(nil, response, 0, m.Clock)
	asked, age := parseDirectives("max-stale, stale-if-error=99"), Age{time.Second, true}
	keyed, _ := Admit(head("X-Api-Key: a"), response, 0, m.Clock)
	if r.Use(age, &asked) != afterValidation || r.CoversError(age, &asked) || keyed.CoversOutage(age) {
		t.Error("it is served without the origin's word")
	}
}

func TestVersion(t *testing.T) {
	old := date("Last-Modified", -time.Second)
	for want, head := range map[string]message.Fields{
		`"x"`: head(`ETag: "x"`, old), old[len("Last-Modified: "):]: head(old, date("Date", 0)),
	} {
		if got := Version(head); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	for _, weak := range []message.Fields{head(`ETag: W/"x"`, old, date("Date", 0)), head(old), head(old, date("Date", -time.Second))} {
		if got := Version(weak); got != "" {
			t.Errorf("%q has the strong validator %q", weak, got)
		}
	}
}

func TestVariants(t *testing.T) {
	vary := Vary(head("Vary: Cookie, accept-encoding", "Vary: Accept-Encoding"))
	stored := Variant(vary, head("Accept-Encoding: gzip, br", "Cookie: secret"))
	selects := func(lines ...string) bool { return (&Selector{Request: head(lines...)}).Selects(stored) }
	if !selects("cookie: secret", "Accept-Encoding: BR,gzip") || selects("Cookie: Secret", "Accept-Encoding: gzip, br") ||
		selects("Cookie: secret") || strings.Contains(stored, "secret") {
		t.Errorf("wrong for %q", stored)
	}
}

func FuzzAdmit(f *testing.F) {
	f.Add("max-age=5, stale-if-error=9, no-cache=\"a,b\"", "3", "Sat, 01 Jun 2030 12:00:00 GMT", "max-stale")
	f.Fuzz(func(t *testing.T, control, age, when, asked string) {
		var m machine
		m.boot(noon, 0)
		m.Confirm(noon)
		response := message.Fields{}.With("Cache-Control", control).With("Age", age).With("Date", when).With("Set-Cookie", "a=b")
		r, _ := Admit(nil, Response{Status: 200, Fields: response, Source: netip.IPv6Loopback()}, 0, m.Clock)
		if back, ok := Decode(r.Encode()); !ok || back != r || r.Lifetime < 0 || r.Age(m.Clock).Duration < 0 {
			t.Fatalf("%+v came back as %+v", r, back)
		}
		d := parseDirectives(asked)
		if r.Lifetime == 0 && r.flags&neverStale != 0 && r.Use(r.Age(m.Clock), &d) != afterValidation {
			t.Fatalf("%+v is used without validation", r)
		}
	})
}

// RFC 9111, 4.2.
func TestOnlyGMTIsADate(t *testing.T) {
	for field, want := range map[string]bool{
		"Sat, 01 Jun 2030 12:00:00 GMT": true, "Saturday, 01-Jun-30 12:00:00 GMT": true, "Sat Jun  1 12:00:00 2030": true,
		"Saturday, 01-Jun-30 12:00:00 PST": false, "Saturday, 01-Jun-30 12:00:00 GMT+3": false,
		"SAT, 01 JUN 2030 12:00:00 gmt": true, "Sat, 01 Jun 2030 12:00:00 UTC": false, "Sat, 01 Jun 2030 12:00:00.5 GMT": false,
		"Sat,  01 Jun 2030 12:00:00 GMT": false, "Sat,  01 Jun 2030 2:00:00 GMT": false, "Sat, 1 Jun 2030 12:00:00 GMT": false,
	} {
		if got, ok := ParseDate(field); ok != want || ok && !got.Equal(noon) {
			t.Errorf("%s: got %v, %t", field, got, ok)
		}
	}
}

// RFC 9110, 5.6.7.
func TestTwoDigitYearsAndLeapSeconds(t *testing.T) {
	for field, want := range map[string]int{
		"Sunday, 06-Nov-94 08:49:37 GMT": 1994, "Thursday, 18-Aug-50 02:01:18 GMT": 2050, "Monday, 01-Jan-74 00:00:00 GMT": 2074,
		"Sat, 31 Dec 2016 23:59:60 GMT": 2016,
	} {
		if got, ok := ParseDate(field); !ok || got.Year() != want {
			t.Errorf("%s: got %v, %t", field, got, ok)
		}
	}
}

// RFC 9111, 5.1.
func TestAnInvalidAgeIsIgnoredAndARepeatedOneIsItsFirst(t *testing.T) {
	for lines, want := range map[string]float64{
		"Age: 7": 7, "Age: 7, 9000": 7, "Age: 7\r\nAge: 9000": 7, "Age: old": 0, "Age: -7": 0, "Age: 7.0": 0, "Age: 7;a=b": 0,
	} {
		if got := ageField(head(lines)); got.Seconds() != want {
			t.Errorf("%q: got %v", lines, got)
		}
	}
}

func TestALifetimeIsGuessedOnlyWhereThatIsHarmless(t *testing.T) {
	var m machine
	m.boot(noon, 0)
	for _, tc := range []struct {
		status       int
		target, kind string
		want         time.Duration
	}{
		{200, "/logo.png", "image/png", longGuess}, {200, "/talk", "Video/MP4; codecs=x", longGuess}, {200, "/a.ttf", "", longGuess},
		{200, "/app.js?v=3", "text/javascript", longGuess}, {200, "/index-B7x2k9Qp.css", "text/css", longGuess},
		{200, "/app.js", "text/javascript", briefGuess}, {200, "/bootstrap.min.css", "text/css", briefGuess},
		{200, "/?page=2", "text/html", briefGuess}, {200, "/now.json", "application/json", briefGuess},
		{200, "/live.m3u8", "audio/mpegurl", briefGuess}, {200, "/InRelease", "", briefGuess},
		{200, "/Packages.gz", "application/gzip", briefGuess}, {200, "/app_amd64.deb", "application/octet-stream", 0},
		{404, "/logo.png", "image/png", briefGuess}, {410, "/", "text/html", briefGuess}, {301, "/logo.png", "image/png", briefGuess},
	} {
		fields := head(date("Date", 0), date("Last-Modified", -10000*time.Hour)).With("Content-Type", tc.kind)
		if r, _ := Admit(nil, Response{Target: tc.target, Status: tc.status, Fields: fields}, 0, m.Clock); r.Lifetime != tc.want {
			t.Errorf("%+v: got %v", tc, r.Lifetime)
		}
	}
}

func TestWhatTheFirstReleaseStoredIsReviewed(t *testing.T) {
	old := head(date("Date", 0), date("Last-Modified", -10000*time.Hour))
	record := func(lines ...string) *Record {
		return &Record{Status: 200, Lifetime: longGuess, Block: append(head(lines...), old...).Block()}
	}
	page, logo, packed := record("Content-Type: text/html"), record("Content-Type: image/png", `ETag: "x"`), record("Content-Encoding: gzip")
	if !page.Review("/ticket", nil, false) || page.Suits(nil) || page.Validators("/ticket", nil) != nil || !page.CoversOutage(Age{time.Hour, true}) {
		t.Error("a page that may be somebody's is used while its origin is there, or lost while it is not")
	}
	if !logo.Review("/logo.png", nil, false) || !logo.Suits(head("Cookie: a=b")) || logo.Lifetime != longGuess {
		t.Error("a static file is no longer fresh for everybody")
	}
	if packed.Review("/", nil, false) || !packed.Review("/", head("Accept-Encoding: br, GZIP"), false) {
		t.Error("gzip with no Vary goes to the wrong clients")
	}
}

func FuzzParseDate(f *testing.F) {
	f.Add("Saturday, 01-Jun-30 12:00:00 gmt")
	for _, usual := range []string{
		"Sat, 01 Jun 2030 12:00:00 GMT", "Sat, 31 Jun 2030 12:00:00 GMT", "Sat, 00 Jun 2030 12:00:00 GMT", "Sat, 29 Feb 2100 12:00:00 GMT",
		"Sat, 01 Jun 2030 24:00:00 GMT", "Sat, 01 Jun 2030 12:60:00 GMT", "Sat, 01 Jun 2030 12:00:61 GMT", "Sat, 01 unJ 2030 12:00:00 GMT",
		"atS, 01 Jun 2030 12:00:00 GMT", "Xyz, 01 Xyz 2030 12:00:00 GMT", "Sat, 01 Jun 0000 12:00:00 GMT", "Sat, 01 Dec 9999 23:59:59 GMT",
	} {
		f.Add(usual)
	}
	f.Fuzz(func(t *testing.T, field string) {
		if quick, ok := parseUsualDate(field); ok {
			if slow, ok := parseAnyDate(field); !ok || !slow.Equal(quick) {
				t.Fatalf("%q is %v by the quick path, and %v (%t) by the full one", field, quick, slow, ok)
			}
		}
		if date, ok := ParseDate(field); ok {
			if again, ok := ParseDate(date.Format(http.TimeFormat)); !ok || !again.Equal(date) {
				t.Fatalf("%v came back as %v", date, again)
			}
		}
	})
}

func FuzzDecode(f *testing.F) {
	f.Add((&Record{Status: 200, Lifetime: time.Hour, Block: head(`ETag: "x"`, date("Date", 0)).Block()}).Encode())
	f.Fuzz(func(t *testing.T, meta string) {
		r, ok := Decode(meta)
		if !ok {
			return
		}
		var m machine
		m.boot(noon, 0)
		if r.Encode() != meta || r.Received.Boot != m.Boot && r.Lifetime >= 0 && r.Lifetime <= forever && m.fresh(r) {
			t.Fatalf("%+v comes back otherwise, or is fresh after a reboot with no date", r)
		}
		if stored := r.Block.Fields(); !SameRepresentation(stored, Freshen(stored, stored)) {
			t.Fatalf("%q is changed by its own 304", stored)
		}
	})
}
