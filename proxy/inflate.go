package proxy

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net/http"
	"sync"
	"sync/atomic"

	"meshcache/cachestore"
	"meshcache/proxy/internal/byterange"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/inflate"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/rfc9111"
)

const (
	// maxInflations bounds the responses being inflated, which take about 80 KB each.
	maxInflations = 64
	// maxMeasured is the largest body that is inflated once just for its length.
	maxMeasured = 16 << 20
)

// inflations are those under way, and the lengths that bodies have inflated to.
type inflations struct {
	running atomic.Int32

	mu      sync.Mutex
	lengths generations[int64] // by the ID of a name and its record
}

// deliverInflated answers from a gzipped copy as if the origin had sent it
// plain. What it cannot answer so is passed.
func (t *transaction) deliverInflated() error {
	c, running := &t.copy, &t.proxy.inflations.running
	stored := c.Block.Fields()
	if !rfc9111.MayInflate(t.path, stored) {
		return reasonCoding
	}
	head := rfc9111.Inflated(stored)
	if c.Status/100 == 2 && rfc9111.NotModified(t.Fields, head) {
		t.startStored(http.StatusNotModified, 0, head.Only(notModifiedFields...).Block())
		return nil
	}
	defer running.Add(-1)
	if running.Add(1) > maxInflations {
		return reasonOverload
	}
	status, length := c.Status, t.inflatedLength()
	span := byterange.Span{To: length}
	if t.ranges != nil && status == http.StatusOK && !t.bySlice && rfc9111.RangeApplies(t.Fields, head) {
		spans := byterange.Resolve(t.ranges, max(length, 0))
		if len(spans) != 1 {
			return reasonCoding
		}
		status, span, head = http.StatusPartialContent, spans[0], head.With("Content-Range", spans[0].ContentRange(length))
	}
	if t.Method == http.MethodHead {
		t.startStored(status, length, head.Block())
		return nil
	}
	whole := [...]byterange.Span{{To: t.size}}
	arriving, _, err := t.prepare(whole[:])
	if err != nil {
		return err
	}
	t.startStored(status, span.To-span.From, head.Block())
	out := &inflatingRecipient{recipient: t.out}
	out.gzipped = inflate.NewWriter(&window{out: t.out, span: span, whole: status != http.StatusPartialContent})
	t.out = out
	err = t.sendSpan(whole[0], arriving)
	t.out = out.recipient
	if err = cmp.Or(err, out.gzipped.Close()); errors.Is(err, errEnough) {
		return nil
	}
	return err
}

// inflatedLength returns message.Unknown unless the copy is whole, and of a
// moderate size. gzip's own trailer counts only the last of several members.
func (t *transaction) inflatedLength() int64 {
	known, id := &t.proxy.inflations, cachestore.ID(t.name+t.copy.Encode())
	known.mu.Lock()
	length := known.lengths.get(id)
	known.mu.Unlock()
	if length != 0 || t.size > maxMeasured || !isWhole(t.copy.object) {
		return cmp.Or(length, message.Unknown)
	}
	counter := &window{span: byterange.Span{From: maxMeasured, To: maxMeasured}}
	gzipped := inflate.NewWriter(counter)
	_, err := io.Copy(gzipped, &objectReader{object: t.copy.object})
	length = message.Unknown
	if cmp.Or(err, gzipped.Close()) == nil {
		length = counter.at
	}
	known.mu.Lock()
	defer known.mu.Unlock()
	known.lengths.set(id, length)
	return length
}

// An inflatingRecipient is sent the stored bytes, and so those are what is counted.
type inflatingRecipient struct {
	recipient
	gzipped *inflate.Writer
}

func (r *inflatingRecipient) send(stored io.WriterTo, _ fill.Source) (int64, error) {
	return stored.WriteTo(r.gzipped)
}

// A window sends on a span of what it is written, and then fails with errEnough.
type window struct {
	out   recipient
	span  byterange.Span
	whole bool // it has no end
	at    int64
}

func (w *window) Write(p []byte) (int, error) {
	from, to := max(w.span.From-w.at, 0), int64(len(p))
	if !w.whole {
		to = min(to, w.span.To-w.at)
	}
	w.at += int64(len(p))
	if from < to {
		if _, err := w.out.send(bytes.NewReader(p[from:to]), fill.Store); err != nil {
			return 0, err
		}
	}
	if !w.whole && w.at >= w.span.To {
		return 0, errEnough
	}
	return len(p), nil
}
