//go:build system

package hall

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"meshcache/tests/internal/rig"
)

// patience is how long a visitor waits for one request.
const patience = 60 * time.Second

// A visitor's requests are what a scene is judged by.
type visitor struct {
	*rig.Visitor
	hall   *hall
	name   string
	client *http.Client // keeps connections alive, and has HTTP/2 for HTTPS
}

func (h *hall) visitor(ap int) *visitor {
	h.visitors++
	v := &visitor{Visitor: h.AddVisitor(ap), hall: h, name: fmt.Sprint("visitor ", h.visitors)}
	v.client = v.newClient()
	return v
}

// newClient returns one that shares no connection with the others.
func (v *visitor) newClient() *http.Client {
	transport := v.Transport(v.hall.t, "")
	transport.DialContext, transport.ForceAttemptHTTP2 = v.Connect, true
	transport.TLSClientConfig = &tls.Config{RootCAs: x509.NewCertPool()}
	transport.TLSClientConfig.RootCAs.AddCert(v.hall.authority.Leaf)
	return &http.Client{Transport: transport}
}

// A request is under way, or has ended.
type request struct {
	*outcome // valid once it has ended
	hall     *hall
	name     string
	ended    chan struct{}
	received atomic.Int64 // of a download's body
	header   http.Header  // of a download that has ended
}

// try begins anything that should work as well with the agents as without.
func (v *visitor) try(what string, do func(context.Context) error) *request {
	return v.begin(what, func(ctx context.Context, _ *request) error { return do(ctx) })
}

func (v *visitor) begin(what string, do func(context.Context, *request) error) *request {
	name := v.name + ", " + what
	r := &request{outcome: v.hall.outcomes.begin(name), hall: v.hall, name: name, ended: make(chan struct{})}
	v.hall.requests.Go(func() {
		defer close(r.ended)
		ctx, cancel := context.WithTimeout(v.hall.t.Context(), patience)
		defer cancel()
		began := time.Now()
		r.err = do(ctx, r)
		r.took = time.Since(began)
	})
	return r
}

// A file is content with the Cache-Control that the origin gives it.
type file struct {
	rig.Content
	cacheControl string // "" for an hour's life
}

func cacheable(name string, size int64) file { return file{rig.Content{Name: name, Size: size}, ""} }
func noStore(name string, size int64) file {
	return file{rig.Content{Name: name, Size: size}, "no-store"}
}

func (f file) at(base string) string {
	if f.cacheControl == "" {
		return base + f.Path()
	}
	return base + f.Path() + "?cc=" + f.cacheControl
}

// start begins a download, whose every byte is checked.
func (v *visitor) start(base string, f file) *request { return v.startWith(v.client, base, f) }

func (v *visitor) startWith(client *http.Client, base string, f file) *request {
	return v.begin(f.at(base), func(ctx context.Context, r *request) error { return r.download(ctx, client, base, f) })
}

// get is a whole download.
func (v *visitor) get(base string, f file) *request { return v.start(base, f).wait() }

func (r *request) download(ctx context.Context, client *http.Client, base string, f file) error {
	get, err := http.NewRequestWithContext(ctx, http.MethodGet, f.at(base), nil)
	if err != nil {
		return err
	}
	response, err := client.Do(get)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	r.header = response.Header
	if response.StatusCode != http.StatusOK {
		text, _ := io.ReadAll(response.Body)
		return fmt.Errorf("%s: %s", response.Status, text)
	}
	n, err := f.Check(io.TeeReader(response.Body, counter{&r.received}), 0)
	if err == nil && n != f.Size {
		return &rig.WrongByte{Content: f.Content, After: n}
	}
	return err
}

type counter struct{ *atomic.Int64 }

func (c counter) Write(p []byte) (int, error) {
	c.Add(int64(len(p)))
	return len(p), nil
}

func (r *request) wait() *request {
	<-r.ended
	return r
}

// reach waits until a download has so many bytes, or has ended.
func (r *request) reach(bytes int64) *request {
	for r.received.Load() < bytes {
		select {
		case <-r.ended:
			return r
		case <-time.After(5 * time.Millisecond):
		}
	}
	return r
}

// Cache-Status tells how the agents served a download.
const (
	fromTheAP    = "; hit"
	fromNextDoor = "detail=peer"
	throughAnAP  = "meshcache"
	aroundTheAPs = ""
)

// served waits, and checks that the agents, if there are any, served the download so.
func (r *request) served(how string) *request {
	r.hall.t.Helper()
	if r.wait(); r.hall.agents != nil && !r.was(how) {
		r.hall.t.Errorf("%s: got Cache-Status %q and %v, want %q", r.name, r.header.Get("Cache-Status"), r.err, how)
	}
	return r
}

func (r *request) was(how string) bool {
	status := r.header.Get("Cache-Status")
	return r.err == nil && strings.Contains(status, how) && (status == "") == (how == aroundTheAPs)
}
