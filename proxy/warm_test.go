package proxy

import (
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/peerwire"
)

func TestWarmingAgainBringsAnEditToANeighbour(t *testing.T) {
	for _, validated := range []bool{true, false} {
		var page atomic.Value
		c, s := newChain(t, 3), newServer(t, func(w http.ResponseWriter, r *http.Request) {
			if validated {
				set(w, `ETag: W/"`+page.Load().(string)+`"`)
			}
			file([]byte(page.Load().(string)), hour)(w, r)
		})
		var editions []string
		for i, text := range []string{"one", "two", "two"} {
			page.Store(text)
			options := WarmOptions{Client: loopback, Pin: true, Revalidate: true}
			warmed, err := c.nodes[0].Warm(t.Context(), s.URL, options)
			must(t, err)
			if want := i == 1 || i == 2 && !validated; warmed.Changed != want {
				t.Errorf("warm %d: got %+v", i, warmed)
			}
			options.Edition, editions = warmed.Edition, append(editions, warmed.Edition)
			must(t, c.nodes[0].WarmAt(t.Context(), "1", s.URL, options))
			c.nodes[1].want(s.URL, 200, []byte(text), "; hit")
			if held, pinned := c.nodes[1].Holds(s.URL, warmed.Edition); !held || !pinned {
				t.Errorf("warm %d: held %t, pinned %t", i, held, pinned)
			}
		}
		s.wantRequests(t, 3)

		// The third node catches up, though all is stale and the origin is gone.
		s.stop()
		for _, n := range c.nodes {
			n.age(2 * time.Hour)
		}
		_, err := c.nodes[2].Warm(t.Context(), s.URL, WarmOptions{Client: loopback, MeshOnly: true, Edition: editions[2]})
		must(t, err)
		c.nodes[2].want(s.URL, 200, []byte("two"), "offline")
		if held, _ := c.nodes[2].Holds(s.URL, "edition 1@99999999999"); held {
			t.Error("an earlier edition passes for a later one")
		}
	}
}

func TestANodeOfTheFirstReleaseIsToldToForgetWhatHasChanged(t *testing.T) {
	c, asked := newChain(t, 2), make(chan peerwire.Flags, 4)
	c.nodes[1].listener = c.nodes[1].listen(func(l net.Listener) {
		l = faultyListener{l, c.nodes[1]}
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			go peerwire.Serve(t.Context(), conn, func(r *peerwire.Request, reply *peerwire.Reply) {
				if asked <- r.Flags; r.Flags == peerwire.Warm {
					reply.Start(peerwire.Head{Head: message.Head{Status: http.StatusNoContent}})
				}
			})
		}
	})
	for _, changed := range []bool{false, true} {
		must(t, c.nodes[0].WarmAt(t.Context(), "1", "http://a.example/", WarmOptions{Edition: "edition 1@1", Revalidate: changed}))
	}
	if len(asked) != 4 || [4]peerwire.Flags{<-asked, <-asked, <-asked, <-asked} != [4]peerwire.Flags{peerwire.Warm, peerwire.Warm, peerwire.Forget, peerwire.Warm} {
		t.Error("it was not told to forget between two orders")
	}
	_ = c.nodes[0].listener.Close()
	if err := c.nodes[1].WarmAt(t.Context(), "0", "http://a.example/", WarmOptions{}); !errors.Is(err, ErrNoAnswer) {
		t.Errorf("from a node that is gone: %v", err)
	}
}

func TestASiteMayServeWhatMustBeRevalidatedInAnOutage(t *testing.T) {
	const must0 = "Cache-Control: max-age=0, must-revalidate"
	for _, optedIn := range []bool{false, true} {
		s := newServer(t, func(w http.ResponseWriter, r *http.Request) {
			file([]byte("for "+r.Header.Get("Cookie")), must0, `ETag: "`+r.Header.Get("Cookie")+`"`, "Last-Modified: Mon, 01 Jan 2024 00:00:00 GMT")(w, r)
		})
		n := newNode(t, 8*mib, Config{Sites: []Site{{Hosts: []string{"127.0.0.1"}, ServeStale: optedIn}}})
		warmed, err := n.Warm(t.Context(), s.URL, WarmOptions{Client: loopback})
		if err != nil || warmed.NeedsOrigin == optedIn {
			t.Errorf("got %+v, %v", warmed, err)
		}
		n.want(s.URL, 200, []byte("for "), "fwd-status=304")
		n.want(s.URL+"/own.html", 200, []byte("for ada"), "", "Cookie: ada")
		n.settle()
		s.stop()
		if optedIn {
			n.want(s.URL, 200, []byte("for "), "offline", "Cookie: bob")
		} else {
			n.want(s.URL, 502, nil, "")
		}
		n.want(s.URL+"/own.html", 502, nil, "", "Cookie: bob")
	}
}

func TestWhatHasNoLifetimeIsKeptOnlyIfPinned(t *testing.T) {
	n, s := newNode(t, 8*mib, Config{PinShare: 0.5}), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/moved" {
			http.Redirect(w, r, "/page", http.StatusMovedPermanently)
		}
	})
	if _, err := n.Warm(t.Context(), s.URL+"/moved", WarmOptions{Client: loopback}); err == nil || !strings.Contains(err.Error(), "no-lifetime") {
		t.Errorf("without a pin: %v", err)
	}
	_, err := n.Warm(t.Context(), s.URL+"/moved", WarmOptions{Client: loopback, Pin: true})
	must(t, err)
	n.want(s.URL+"/moved", 301, nil, "fwd=stale")
	n.settle()
	s.stop()
	n.want(s.URL+"/moved", 301, nil, "offline")
	n.want(s.URL+"/page", 200, nil, "offline")
}

func TestReadingStoresNothingAndKeepsTheDestinationRule(t *testing.T) {
	data := content(1, mib+300_000)
	n, s := newProxy(t), newServer(t, file(data, hour, etag))
	read := func(options ReadOptions, want []byte) {
		t.Helper()
		r, err := n.Read(t.Context(), s.URL, options)
		must(t, err)
		defer r.Body.Close()
		if got, err := io.ReadAll(r.Body); string(got) != string(want) || err != nil || r.Size != int64(len(data)) || r.Refusal != nil {
			t.Errorf("%+v: got %d bytes, %v, of %+v", options, len(got), err, r)
		}
	}
	read(ReadOptions{Client: loopback, Head: true}, nil)
	read(ReadOptions{Client: loopback}, data)
	for _, options := range []ReadOptions{{}, {Client: loopback, Stored: true}} {
		if _, err := n.Read(t.Context(), s.URL, options); err == nil {
			t.Errorf("%+v: it was read", options)
		}
	}
	_, err := n.Warm(t.Context(), s.URL, WarmOptions{Client: loopback})
	must(t, err)
	read(ReadOptions{Client: loopback, Stored: true}, data)
	s.wantRequests(t, 3)
}

// Each is a fix that a warm's report suggests, and none changes the ETag.
func TestAChangeInHowAPageIsCachedSpreadsToo(t *testing.T) {
	var fields atomic.Value
	c, s := newChain(t, 2), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		file([]byte("page"), fields.Load().([]string)...)(w, r)
	})
	warm := func(path string, sent ...string) {
		t.Helper()
		fields.Store(append(sent, etag))
		warmed, err := c.nodes[0].Warm(t.Context(), s.URL+path, WarmOptions{Client: loopback, Revalidate: true})
		must(t, err)
		must(t, c.nodes[0].WarmAt(t.Context(), "1", s.URL+path, WarmOptions{Client: loopback, Edition: warmed.Edition}))
	}
	const strict = "Cache-Control: max-age=0, must-revalidate"
	warm("/header", strict)
	warm("/header", hour)
	warm("/vary", hour, "Vary: Origin")
	warm("/vary", hour, "Vary: Accept-Encoding")
	warm("/rule.txt", strict)
	for _, n := range c.nodes {
		config := n.settings.Load().Config
		config.Rules = []Rule{{Hosts: []string{"*"}, Paths: []string{"/rule.txt"}, Lifetime: time.Hour}}
		n.Configure(config)
	}
	warm("/rule.txt", strict)
	for _, path := range []string{"/header", "/vary", "/rule.txt"} {
		c.nodes[1].want(s.URL+path, 200, []byte("page"), "; hit", "Origin: http://a.example")
	}
}
