package proxy

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"

	"meshcache/cachestore"
	"meshcache/proxy/internal/byterange"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/message"
)

// maxSkip is how much of a body from an origin that ignores Range is read to
// get to a range. Beyond it the visitor gets the whole, as from the origin.
const maxSkip = 4 << 20

// deliverRanges reports false if the Range is better ignored.
func (t *transaction) deliverRanges(head message.Fields, size int64) (done bool, err error) {
	spans := byterange.Resolve(t.ranges, size)
	head = head.Without("Content-Range")
	if len(spans) == 0 {
		refusal := head.Only("Date", "ETag", "Last-Modified").With("Content-Range", fmt.Sprintf("bytes */%d", size))
		t.startStored(http.StatusRequestedRangeNotSatisfiable, 0, refusal.Block())
		return true, nil
	}
	if t.bySlice {
		spans[0].From -= spans[0].From % cachestore.SliceSize
	}
	if len(spans) > 1 && !t.mayFillGaps(spans) {
		return false, reasonPartial
	}
	arriving, skip, err := t.prepare(spans)
	switch {
	case err != nil || skip > maxSkip:
		return false, err
	case len(spans) > 1:
		return true, t.sendMultipart(head, spans, size, arriving)
	}
	t.startStored(http.StatusPartialContent, spans[0].Len(), head.With("Content-Range", spans[0].ContentRange(size)).Block())
	return true, t.sendSpan(spans[0], arriving)
}

func (t *transaction) sendMultipart(head message.Fields, spans []byterange.Span, size int64, arriving bool) error {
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
	t.startStored(http.StatusPartialContent, length, outer.Block())
	for _, s := range spans {
		if _, err := t.out.send(strings.NewReader(partHead(s)), fill.Store); err != nil {
			return err
		}
		if err := t.sendSpan(s, arriving); err != nil {
			return err
		}
	}
	_, err := t.out.send(strings.NewReader(end), fill.Store)
	return err
}
