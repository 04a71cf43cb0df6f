package agent

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"meshcache/agent/internal/api"
	"meshcache/mesh"
)

func TestNoticesOnTheWire(t *testing.T) {
	for wire, p := range map[string]purge{"\x01uhttp://a/b": {scopeURL, "http://a/b"}, "\x01phttp://a/": {scopePrefix, "http://a/"}, "\x01p": purgeEverything} {
		if string(p.encode()) != wire || decodePurge([]byte(wire)) != p {
			t.Errorf("%+v is written as %q, and read as %+v", p, p.encode(), decodePurge([]byte(wire)))
		}
	}
	for _, unknown := range []string{"", "\x01", "\x02uhttp://a/b", "\x01xhttp://a/b"} {
		if got := decodePurge([]byte(unknown)); got != purgeEverything {
			t.Errorf("%q reads as %+v", unknown, got)
		}
	}
}

func FuzzNoticeCoversItsURL(f *testing.F) {
	f.Add("http://a/" + strings.Repeat("x", mesh.MaxNotice))
	f.Add("http://a/b")
	f.Fuzz(func(t *testing.T, url string) {
		decodePurge([]byte(url))
		notice := purge{scopeURL, url}.encode()
		got := decodePurge(notice)
		if covered := got.text == url || got.scope == scopePrefix && got.text != "" && strings.HasPrefix(url, got.text); !covered || len(notice) > mesh.MaxNotice {
			t.Errorf("%d bytes give %+v", len(notice), got)
		}
	})
}

func FuzzOnlyAllPurgesEverything(f *testing.F) {
	f.Add(`{"prefix": " http://a/"}`)
	f.Add(`{"url": "", "all": true}`)
	f.Fuzz(func(t *testing.T, body string) {
		request, ok := api.Receive[api.Purge](httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body)), maxPurgeBody)
		if p, err := parsePurge(request); ok && err == nil && (p.text == "") != request.All {
			t.Fatalf("%+v is read as %+v", request, p)
		}
	})
}
