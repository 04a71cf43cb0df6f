package proxy

import (
	"errors"
	"net/http"
	"time"

	"meshcache/cachestore"
	"meshcache/proxy/internal/byterange"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/rfc9111"
)

var notModifiedFields = []string{
	"Cache-Control", "Cache-Status", "Content-Location", "Date", "ETag", "Expires", "Last-Modified", "Vary", "Via",
}

func (t *transaction) openReader(object *cachestore.Object, resumable bool) {
	t.reader = fill.Reader{
		Table: &t.proxy.fills, Visitor: t, Object: object, Resumable: resumable,
		Once: t.bySlice, SkipPending: t.following == followNeighbours, Patient: t.purpose != toAnswer,
	}
}

// deliver answers from the copy.
func (t *transaction) deliver() error {
	c := &t.copy
	size := c.object.Size()
	if t.reader.Object == nil {
		t.openReader(c.object, c.Resumable() && size != cachestore.UnknownSize)
	}
	t.fromStore, t.ttl, t.source, t.size = true, c.Lifetime-c.age.Duration, c.Source, size
	if t.inflating && t.purpose == toAnswer {
		return t.deliverInflated()
	}

	var head message.Fields
	if t.ranges != nil || t.Fields.Has("If-None-Match", "If-Modified-Since") {
		head = c.Block.Fields()
	}
	switch {
	case head != nil && c.Status/100 == 2 && rfc9111.NotModified(t.Fields, head):
		t.startStored(http.StatusNotModified, 0, head.Only(notModifiedFields...).Block())
		return nil
	case t.Method == http.MethodHead || (t.purpose == toRefresh || t.purpose == toConfirm) && !t.stored:
		t.startStored(c.Status, size, c.Block)
		return nil
	case t.ranges != nil && c.Status == http.StatusOK && size > 0 && rfc9111.RangeApplies(t.Fields, head):
		if done, err := t.deliverRanges(head, size); done || err != nil {
			return err
		}
	}
	whole := [...]byterange.Span{{To: size}}
	arriving, _, err := t.prepare(whole[:])
	if err != nil {
		return err
	}
	t.startStored(c.Status, size, c.Block)
	return t.sendSpan(whole[0], arriving)
}

func (t *transaction) startStored(status int, length int64, block message.Block) {
	t.proxy.countUse(t.copy.object, t.counting, t.client, t.name)
	age := t.copy.age.Duration
	if (t.outcome == Miss || t.outcome == Pass) && age < time.Second {
		age = -1
	}
	t.start(message.Head{Status: status, Length: length, Block: block}, age)
}

// prepare reports whether any of the spans is still to arrive, and how much
// must be read before it does.
func (t *transaction) prepare(spans []byterange.Span) (arriving bool, skip int64, err error) {
	for _, s := range spans {
		if arriving, skip, err = t.reader.Prepare(s.From, s.To); arriving || err != nil {
			break
		}
	}
	if t.bySlice && errors.Is(err, fill.ErrAbsent) && t.reader.Resumable {
		if gap, _ := t.copy.object.Gap(spans[0].From, spans[0].To); gap > spans[0].From {
			return false, 0, nil
		}
	}
	if arriving {
		t.out.gone() // there will be waiting, so the recipient must be watched
	}
	return arriving, skip, err
}

func (t *transaction) sendSpan(s byterange.Span, arriving bool) error {
	if arriving && (s.To == cachestore.UnknownSize || s.To > smallBody) {
		t.out.flush()
	}
	return t.reader.Copy(s.From, s.To)
}
