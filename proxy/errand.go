package proxy

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/netip"

	"meshcache/proxy/internal/buffer"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/message"
)

// maxRefresh is how much of a changed body is fetched with nobody waiting.
const maxRefresh = 16 << 20

var errEnough = errors.New("the rest is left until somebody asks")

// An errand is a request that the proxy makes up itself, to fill the store. It
// is its own responder, and discards what it is sent.
type errand struct {
	ctx      context.Context
	headOnly bool   // a copy that is still valid need not be read
	alone    bool   // do not ask the mesh
	meshOnly bool   // do not ask the origin
	holder   string // a node to ask first
	// progress is told of each run of bytes, and may end the errand.
	progress func(n int64, from fill.Source) error
	// inspect, if not nil, sees the exchange before it lets go of its copy.
	inspect func(*exchange)

	status  int
	length  int64
	head    message.Block
	why     reason // the response was not stored
	failure error
}

func (e *errand) Start(status int, length int64, head message.Block, _ []byte) {
	e.status, e.length, e.head = status, length, head
}

func (e *errand) leave(why reason, status int, head message.Fields) {
	e.why, e.status, e.head = why, status, head.Block()
}

func (e *errand) Write(p []byte) (int, error)         { return len(p), nil }
func (e *errand) ReadFrom(r io.Reader) (int64, error) { return buffer.Copy(e, r) }
func (e *errand) Flush()                              {}
func (e *errand) Abort()                              {}
func (e *errand) Context() context.Context            { return e.ctx }

// refresh revalidates x.copy in the background, once however many ask.
func (x *exchange) refresh() {
	p, object := x.proxy, x.copy.object
	if _, busy := p.refreshing.LoadOrStore(object, nil); busy {
		return
	}
	request := &message.Request{
		Method: http.MethodGet, Target: x.url(), Version: x.request.Version,
		Fields: x.cacheFields().Without("If-None-Match", "If-Modified-Since", "Cache-Control", "Pragma"),
	}
	var client netip.Addr
	if x.trusted {
		client = x.client
	}
	started := p.errand(func() {
		defer p.refreshing.Delete(object)
		var got int64
		e := &errand{ctx: p.ctx, headOnly: true, alone: true, progress: func(n int64, _ fill.Source) error {
			if got += n; got > maxRefresh {
				return errEnough
			}
			return nil
		}}
		p.serve(&exchange{request: request, out: e, client: client, errand: e})
	})
	if !started {
		p.refreshing.Delete(object)
	}
}
