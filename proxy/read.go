package proxy

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"net/netip"

	"meshcache/cachestore"
	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/rfc9111"
)

var errNotHeld = errors.New("it is no longer in the cache")

// ReadOptions say where a URL is read from.
type ReadOptions struct {
	Client netip.Addr // who asked, for the destination rule
	Stored bool       // the copy that was warmed, and not the origin's answer
	Head   bool       // only the head is wanted
	Pin    bool       // it is judged as if it were to be pinned
}

// A Reading is a response that is looked at and not stored. Its Body must be closed.
type Reading struct {
	Warmed            // as warming it would turn out; Size is -1 if unknown
	Refusal     error // the error that warming it would give
	ContentType string
	Gzipped     bool
	Body        io.ReadCloser
}

// Read asks for a URL as [Proxy.Warm] does, but changes nothing in the cache and
// follows no redirect. It also reads HTTPS that is not the venue's own.
func (p *Proxy) Read(ctx context.Context, address string, options ReadOptions) (*Reading, error) {
	s := p.settings.Load()
	t, err := s.parseTarget(address)
	if err != nil {
		return nil, err
	}
	j := p.newJob(ctx, s, warmRequest(t, WarmOptions{Client: options.Client, Pin: options.Pin}))
	defer j.close()
	if options.Stored {
		return j.readCopy()
	}
	a, err := j.askOrigin(options.Head)
	if err != nil {
		return nil, explainWarming(err)
	}
	record, obstacle := j.admit(a)
	why := cmp.Or(j.bypass(), reason(obstacle))
	if a.Unsure {
		why = cmp.Or(why, reasonNoLength)
	}
	r := newReading(&record, a.Body)
	r.Warmed = j.describe(&record, why)
	r.Size = a.Length
	_, r.Refusal = s.parseServedTarget(address)
	r.Refusal = cmp.Or(r.Refusal, r.refusal())
	return r, nil
}

func newReading(record *rfc9111.Record, body io.ReadCloser) *Reading {
	return &Reading{ContentType: record.Block.Get("Content-Type"), Gzipped: rfc9111.Gzipped(record.Block), Body: body}
}

func (j *job) readCopy() (*Reading, error) {
	if j.lookUp(); j.copy.object == nil {
		return nil, errNotHeld
	}
	j.copy.object.Retain()
	r := newReading(&j.copy.Record, &objectReader{object: j.copy.object})
	r.Warmed = j.describe(&j.copy.Record, "")
	r.Size = j.copy.object.Size()
	return r, nil
}

func (j *job) askOrigin(headOnly bool) (*fetch.Answer, error) {
	q := j.query()
	q.Sources, q.Head = fetch.Origin, headOnly
	a, _, err := j.settings.fetcher.Fetch(j.ctx, q, fetch.History{})
	return a, err
}

// Holds reports whether this node has the whole of what warming a URL stores,
// in that [Warmed] Edition or a later one; "" is any. It asks nobody.
func (p *Proxy) Holds(address, edition string) (held, pinned bool) {
	s := p.settings.Load()
	t, err := s.parseTarget(address)
	if err != nil {
		return false, false
	}
	j := p.newJob(p.ctx, s, warmRequest(t, WarmOptions{Client: netip.IPv6Loopback(), Edition: edition}))
	defer j.close()
	j.lookUp()
	return j.copy.object != nil && isWhole(j.copy.object), p.store.Pinned(t.name)
}

// Unpin lets a URL be evicted from this node again.
func (p *Proxy) Unpin(address string) {
	if name, err := p.nameOf(address); err == nil {
		p.store.Unpin(name)
	}
}

func isWhole(object *cachestore.Object) bool {
	size := object.Size()
	from, to := object.Gap(0, max(size, 0))
	return from >= to && size != cachestore.UnknownSize
}

// An objectReader reads an object that is whole. Close releases it.
type objectReader struct {
	object *cachestore.Object
	at     int64
	chunk  bytes.Buffer
}

func (r *objectReader) Read(p []byte) (int, error) {
	const chunkSize = 256 << 10
	if size := r.object.Size(); r.chunk.Len() == 0 && r.at != size {
		piece, present := r.object.Open(r.at, min(r.at+chunkSize, size))
		if !present {
			return 0, errNotHeld
		}
		defer piece.Close()
		n, err := piece.WriteTo(&r.chunk)
		r.at += n
		if err != nil {
			return 0, err
		}
	}
	return r.chunk.Read(p)
}

func (r *objectReader) Close() error {
	r.object.Release()
	return nil
}
