package proxy

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/netip"

	"meshcache/proxy/internal/buffer"
	"meshcache/proxy/internal/message"
)

// maxRefresh is how much of a changed body is fetched with nobody waiting.
const maxRefresh = 16 << 20

var errEnough = errors.New("the rest is left until somebody asks")

// An errand is a request that the proxy makes up itself, and its responder.
type errand struct {
	ctx      context.Context
	headOnly bool // a copy that is still valid need not be read
	alone    bool // do not ask the mesh
	// take is told of each run of bytes, and may end the errand.
	take func(n int) error

	length, got int64
	cut         bool
}

func (e *errand) Start(_ int, length int64, _ message.Block, _ []byte) { e.length = length }
func (e *errand) Flush()                                               {}
func (e *errand) Abort()                                               { e.cut = true }
func (e *errand) Context() context.Context                             { return e.ctx }
func (e *errand) ReadFrom(r io.Reader) (int64, error)                  { return buffer.Copy(e, r) }

func (e *errand) Write(p []byte) (int, error) {
	e.got += int64(len(p))
	return len(p), e.take(len(p))
}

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
		e := &errand{ctx: p.ctx, headOnly: true, alone: true}
		e.take = func(int) error {
			if e.got > maxRefresh {
				return errEnough
			}
			return nil
		}
		p.serve(&exchange{request: request, out: e, client: client, errand: e})
	})
	if !started {
		p.refreshing.Delete(object)
	}
}
