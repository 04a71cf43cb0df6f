package proxy

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"meshcache/cachestore"
	"meshcache/proxy/internal/byterange"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/peerwire"
	"meshcache/proxy/internal/rfc9111"
)

// maxSkip is how much of a body from an origin that ignores Range is read to
// get to a range. Beyond it the visitor gets the whole, as from the origin.
const maxSkip = 4 << 20

var notModifiedFields = []string{
	"Cache-Control", "Cache-Status", "Content-Location", "Date", "ETag", "Expires", "Last-Modified", "Vary", "Via",
}

func (x *exchange) openReader(object *cachestore.Object, resumable bool) {
	x.reader = fill.Reader{Table: &x.proxy.fills, Visitor: x, Object: object, Resumable: resumable}
	x.reader.Patient = x.errand != nil
	if x.order != nil {
		x.reader.Once = true
		x.reader.SkipPending = x.order.Flags&(peerwire.Join|peerwire.Relay) != peerwire.Join
	}
}

// deliver answers from x.copy. It returns an error only if it has sent nothing.
func (x *exchange) deliver() error {
	c, request := &x.copy, x.request
	size := c.object.Size()
	if x.reader.Object == nil {
		x.openReader(c.object, c.Resumable() && size != cachestore.UnknownSize)
	}
	x.fromStore, x.ttl, x.source, x.size = true, c.Lifetime-c.age.Duration, c.Source, size

	var head message.Fields
	if x.ranges != nil || request.Fields.Has("If-None-Match", "If-Modified-Since") {
		head = c.Block.Fields()
	}
	switch {
	case head != nil && c.Status/100 == 2 && rfc9111.NotModified(request.Fields, head):
		x.startStored(http.StatusNotModified, 0, head.Only(notModifiedFields...).Block())
		return nil
	case request.Method == http.MethodHead || x.errand != nil && x.errand.headOnly && !x.kept:
		x.startStored(c.Status, size, c.Block)
		return nil
	case x.ranges != nil && c.Status == http.StatusOK && size > 0 && rfc9111.RangeApplies(request.Fields, head):
		if done, err := x.deliverRanges(head, size); done || err != nil {
			return err
		}
	}
	whole := [...]byterange.Span{{To: size}}
	arriving, _, err := x.prepare(whole[:])
	if err == nil {
		x.startStored(c.Status, size, c.Block)
		x.sendSpan(whole[0], arriving)
	}
	return err
}

func (x *exchange) startStored(status int, length int64, block message.Block) {
	x.countUse()
	age := x.copy.age.Duration
	if (x.outcome == Miss || x.outcome == Pass) && age < time.Second {
		age = -1
	}
	x.start(status, length, block, age)
}

// prepare reports whether any of the spans is still to arrive, and how much
// must be read before it does.
func (x *exchange) prepare(spans []byterange.Span) (arriving bool, skip int64, err error) {
	for _, s := range spans {
		if arriving, skip, err = x.reader.Prepare(s.From, s.To); arriving || err != nil {
			break
		}
	}
	if x.order != nil && errors.Is(err, fill.ErrAbsent) && x.reader.Resumable {
		// A neighbour takes what there is, and gets the rest elsewhere.
		if gap, _ := x.copy.object.Gap(spans[0].From, spans[0].To); gap > spans[0].From {
			return false, 0, nil
		}
	}
	if arriving {
		x.out.Context() // there will be waiting, so the visitor must be watched
	}
	return arriving, skip, err
}

func (x *exchange) sendSpan(s byterange.Span, arriving bool) bool {
	if arriving && (s.To == cachestore.UnknownSize || s.To > smallBody) {
		x.out.Flush()
	}
	err := x.reader.Copy(s.From, s.To)
	if err != nil {
		x.abort(err)
	}
	return err == nil
}

// deliverRanges reports false if the Range is better ignored.
func (x *exchange) deliverRanges(head message.Fields, size int64) (done bool, err error) {
	spans := byterange.Resolve(x.ranges, size)
	head = head.Without("Content-Range")
	if len(spans) == 0 {
		refusal := head.Only("Date", "ETag", "Last-Modified").With("Content-Range", fmt.Sprintf("bytes */%d", size))
		x.startStored(http.StatusRequestedRangeNotSatisfiable, 0, refusal.Block())
		return true, nil
	}
	if x.order != nil {
		spans[0].From -= spans[0].From % cachestore.SliceSize // the asker stores whole slices
	}
	arriving, skip, err := x.prepare(spans)
	switch {
	case err != nil || skip > maxSkip:
		return false, err
	case len(spans) == 1:
		x.startStored(http.StatusPartialContent, spans[0].Len(), head.With("Content-Range", spans[0].ContentRange(size)).Block())
		x.sendSpan(spans[0], arriving)
	default:
		x.sendMultipart(head, spans, size, arriving)
	}
	return true, nil
}

func (x *exchange) sendMultipart(head message.Fields, spans []byterange.Span, size int64, arriving bool) {
	boundary := rand.Text()
	partHead := func(s byterange.Span) string {
		fields := head.Only("Content-Type").With("Content-Range", s.ContentRange(size))
		return "\r\n--" + boundary + "\r\n" + string(fields.Block()) + "\r\n"
	}
	end := "\r\n--" + boundary + "--\r\n"
	length := int64(len(end))
	for _, s := range spans {
		length += int64(len(partHead(s))) + s.Len()
	}
	outer := head.Without("Content-Type").With("Content-Type", "multipart/byteranges; boundary="+boundary)
	x.startStored(http.StatusPartialContent, length, outer.Block())
	for _, s := range spans {
		if _, err := io.WriteString(x.out, partHead(s)); err != nil || !x.sendSpan(s, arriving) {
			return
		}
	}
	_, _ = io.WriteString(x.out, end) // the responder knows of a failure
}
