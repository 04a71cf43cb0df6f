package fill

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"hash"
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
	r.private = true
	if r.buffer == nil {
		r.buffer = buffer.Get()
	}
	for avoid := r.fill.blame(failure); ; {
		feed, err := r.Visitor.Fetch(0, cachestore.UnknownSize, avoid)
		if err != nil {
			return err
		}
		body, before := &watchedBody{Reader: feed.Body}, r.sent
		if err = r.compareSent(body, pos); err == nil {
			err = r.sendRest(feed, body, pos, to)
		}
		_ = feed.Body.Close()
		if err == nil || body.failure == nil || feed.Blame == nil {
			return err
		}
		avoid, pos = feed.Blame(body.failure), pos+r.sent-before // each neighbour is tried once
	}
}

// A watchedBody tells a feed that broke from one that differs.
type watchedBody struct {
	io.Reader
	failure error
}

func (b *watchedBody) Read(p []byte) (int, error) {
	n, err := b.Reader.Read(p)
	if err != nil && err != io.EOF {
		b.failure = err
	}
	return n, err
}

func (r *Reader) sendRest(feed Feed, body io.Reader, pos, to int64) error {
	for pos < to {
		n, readErr := body.Read(r.buffer[:min(int64(len(r.buffer)), to-pos)])
		r.chunk, pos = r.buffer[:n], pos+int64(n)
		if feed.To == cachestore.UnknownSize && pos == r.Object.Size() {
			if _, err := io.ReadFull(body, make([]byte, 1)); err != io.EOF {
				return errDiffers // it is longer than the length that was sent
			}
		}
		r.sent += int64(n)
		if feed.Blame != nil {
			r.unstored = r.unstored.add(pos-int64(n), r.chunk)
		}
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

// compareSent reads a second download up to pos. It holds that against the
// store, and against the digest where the store has nothing.
func (r *Reader) compareSent(again io.Reader, pos int64) error {
	stored, checked := pos, pos-r.sent
	if r.unstored != nil {
		stored = r.unstored.from
	}
	if r.spans > 1 {
		checked = 0
	}
	if _, err := io.CopyN(io.Discard, again, checked); err != nil {
		return errDiffers
	}
	for checked < stored {
		piece, ok := r.Object.Open(checked, stored)
		if !ok {
			return ErrAbsent
		}
		n, err := piece.WriteTo(comparer{again, r.buffer})
		piece.Close()
		if checked += n; err != nil {
			return err
		}
	}
	if r.unstored != nil {
		sum := sha256.New()
		if _, err := io.CopyN(sum, again, pos-stored); err != nil || !bytes.Equal(sum.Sum(nil), r.unstored.sum.Sum(nil)) {
			return errDiffers
		}
	}
	return nil
}

// A digest stands for bytes that were sent from an offset on.
type digest struct {
	from int64
	sum  hash.Hash
}

func (d *digest) add(pos int64, p []byte) *digest {
	if d == nil {
		d = &digest{from: pos, sum: sha256.New()}
	}
	d.sum.Write(p)
	return d
}

func (t *Table) owns(r *Reader, f *fill) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return f.owner == r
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
