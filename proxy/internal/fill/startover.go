package fill

import (
	"bytes"
	"errors"
	"io"

	"meshcache/cachestore"
	"meshcache/proxy/internal/buffer"
)

var errDiffers = errors.New("the body has changed since it was begun")

// startOver completes a body that has no validator, after its neighbour or the
// store failed. It downloads the whole again and goes on only if that begins
// with the very bytes that were sent, so the visitor has one version.
func (r *Reader) startOver(pos, to int64) error {
	r.Object.Remove()
	r.Table.mu.Lock()
	failure := r.fill.failure()
	r.Table.mu.Unlock()
	if failure != nil && r.fill.feed.Blame == nil {
		return failure // the origin's own failure is the visitor's to see
	}
	feed, err := r.Visitor.Fetch(0, cachestore.UnknownSize, r.fill.blame(failure))
	if err != nil {
		return err
	}
	defer feed.Body.Close()
	r.private = true
	if r.buffer == nil {
		r.buffer = buffer.Get()
	}
	for checked := int64(0); checked < pos; {
		piece, ok := r.Object.Open(checked, pos)
		if !ok {
			return ErrAbsent
		}
		n, err := piece.WriteTo(comparer{feed.Body, r.buffer})
		piece.Close()
		if checked += n; err != nil {
			return err
		}
	}
	for pos < to {
		n, readErr := feed.Body.Read(r.buffer[:min(int64(len(r.buffer)), to-pos)])
		r.chunk, pos = r.buffer[:n], pos+int64(n)
		switch _, err := r.Visitor.Send(&r.chunk, feed.Source); {
		case err != nil:
			return err
		case readErr == io.EOF && to == maxOffset:
			return nil
		case readErr != nil && pos < to:
			return errors.Join(ErrAbsent, readErr)
		}
	}
	return nil
}

// A comparer fails unless it is written what its reader holds.
type comparer struct {
	other   io.Reader
	scratch []byte
}

func (c comparer) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		b := c.scratch[:min(len(rest), len(c.scratch))]
		if _, err := io.ReadFull(c.other, b); err != nil || !bytes.Equal(b, rest[:len(b)]) {
			return 0, errDiffers
		}
		rest = rest[len(b):]
	}
	return len(p), nil
}
