package fill

import (
	"context"
	"errors"
	"io"

	"meshcache/cachestore"
	"meshcache/proxy/internal/buffer"
)

// maxMisses bounds the tries at a slice that is there but will not open.
const maxMisses = 3

var (
	// ErrAbsent says that bytes are missing and will not be fetched.
	ErrAbsent = errors.New("part of the body is not stored")

	errUnreadable = errors.New("a stored slice cannot be opened")
)

// A Visitor is the request that a [Reader] works for.
type Visitor interface {
	// Context ends when the visitor has gone.
	Context() context.Context
	// Fetch returns a feed of the same version that starts on a slice boundary
	// at or before from. avoid names a neighbour that has just failed, or is "".
	Fetch(from, to int64, avoid string) (Feed, error)
	// Send passes on bytes of the body.
	Send(bytes io.WriterTo, source Source) (int64, error)
}

// A Reader sends parts of one object to one visitor. Set the exported fields,
// and Close it after use.
type Reader struct {
	Table     *Table
	Visitor   Visitor
	Object    *cachestore.Object
	Resumable bool // parts from several fetches may be combined
	// SkipPending keeps away from fills that are still being opened, and
	// Once from any fill but the first. A neighbour's request sets them
	// where it could otherwise end up waiting for itself.
	SkipPending, Once bool
	// Patient is for warming, which waits for a slow disk where a visitor would
	// go on unstored.
	Patient bool

	fill    *fill
	wanted  int64 // where the fill was joined for
	tried   int64 // sent, plus one, when this reader last fetched
	sent    int64 // bytes so far
	spans   int   // calls of Copy
	highest int64 // the offset after the furthest of them
	private bool  // the visitor has bytes from a second download, not from the object
	// unstored is what was sent of such a body after the store gave up on it.
	unstored *digest
	buffer   []byte
	chunk    chunk

	piece     cachestore.Piece // opened ahead of time, if havePiece
	pieceAt   int64
	havePiece bool
}

type chunk []byte

func (c *chunk) WriteTo(w io.Writer) (int64, error) {
	n, err := w.Write(*c)
	return int64(n), err
}

// Create sets r.Object to what create returns, and starts filling it.
func (r *Reader) Create(create func() (*cachestore.Object, error), feed Feed) (err error) {
	r.Table.creating.RLock()
	defer r.Table.creating.RUnlock()
	r.Object, err = create()
	if err == nil {
		r.Adopt(feed)
	}
	return err
}

// Adopt starts filling r.Object from a feed.
func (r *Reader) Adopt(feed Feed) {
	r.Table.mu.Lock()
	r.fill = r.Table.add(r.Object, r.Resumable, feed.From, feed.To)
	r.Table.mu.Unlock()
	r.wanted = feed.To
	r.Table.connect(r.fill, feed, nil)
}

// Share joins a fill that is already bringing [pos, end), if there is one.
func (r *Reader) Share(pos, end int64) bool {
	r.Table.mu.Lock()
	defer r.Table.mu.Unlock()
	for _, f := range r.Table.fills[r.Object] {
		if f.open && f.end >= end && r.suits(f, pos) {
			f.readers++
			r.fill, r.wanted = f, pos
			return true
		}
	}
	return false
}

// Prepare does what can go wrong before a response is begun: it checks the
// first slice of [from, to), and finds or opens the fill for the first gap. It
// reports whether there is a gap, and how far short of it that fill is.
func (r *Reader) Prepare(from, to int64) (gap bool, distance int64, err error) {
	if to == cachestore.UnknownSize {
		to = maxOffset
	}
	if !r.havePiece && from < to {
		r.piece, r.havePiece = r.Object.Open(from, to)
		r.pieceAt = from
	}
	for {
		pos, end := r.Object.Gap(from, r.limit(to))
		if pos >= end {
			return false, 0, nil
		}
		if err := r.join(pos, end); err != nil {
			return true, 0, err
		}
		r.Table.mu.Lock()
		f := r.fill
		for f != nil && !f.open && f.err == nil {
			if err = r.wait(f); err != nil {
				break
			}
		}
		ready := f != nil && f.reaches(pos, r)
		if ready {
			distance = pos - f.offset
		}
		r.Table.mu.Unlock()
		if ready || err != nil {
			return true, distance, err
		}
	}
}

const maxOffset = 1 << 62

func (r *Reader) limit(to int64) int64 {
	if to == maxOffset {
		if size := r.Object.Size(); size != cachestore.UnknownSize {
			return size
		}
	}
	return to
}

// Copy sends the bytes of [from, to). to may be cachestore.UnknownSize.
func (r *Reader) Copy(from, to int64) error {
	if to == cachestore.UnknownSize {
		to = maxOffset
	}
	r.spans++
	for pos, misses := from, 0; !r.private; {
		if to = r.limit(to); pos >= to {
			return nil
		}
		n, stored, err := r.sendStored(pos, to)
		if !stored {
			if start, end := r.Object.Gap(pos, to); start > pos || start == end {
				if misses++; misses > maxMisses {
					return errUnreadable
				}
				continue // it has just arrived
			}
			n, err = r.sendArriving(pos, to)
		}
		pos, misses, r.sent = pos+n, 0, r.sent+n
		if n > 0 {
			r.highest = max(r.highest, pos)
		}
		switch {
		case errors.Is(err, errEnd):
			return nil
		case err != nil && !stored && n == 0 && !r.Once && r.Object.AwaitDisk(r.Visitor.Context(), pos):
			// The disk had stalled, and no other source has the bytes.
		case errors.Is(err, ErrAbsent) && !r.Resumable && !r.Once && pos >= r.highest:
			return r.startOver(pos, to)
		case err != nil:
			return err
		}
	}
	return ErrAbsent
}

func (r *Reader) sendStored(pos, to int64) (n int64, stored bool, err error) {
	if r.havePiece && r.pieceAt != pos {
		r.piece.Close()
		r.havePiece = false
	}
	if !r.havePiece {
		r.piece, stored = r.Object.Open(pos, to)
		if !stored {
			return 0, false, nil
		}
	}
	r.havePiece = false
	defer r.piece.Close()
	n, err = r.Visitor.Send(&r.piece, Store)
	return n, true, err
}

// sendArriving moves things on by one step. It returns errEnd at the end of a
// body whose size never reached the store.
func (r *Reader) sendArriving(pos, to int64) (int64, error) {
	t, f := r.Table, r.fill
	t.mu.Lock()
	switch {
	case f != nil && f.owner == r && f.offset == pos && to == maxOffset && errors.Is(f.err, errEnd):
		t.mu.Unlock()
		return 0, errEnd
	case f == nil || !r.suits(f, pos):
		t.mu.Unlock()
		_, end := r.Object.Gap(pos, to)
		return 0, r.join(pos, end)
	case f.busy:
		defer t.mu.Unlock()
		return 0, r.wait(f)
	}
	f.busy, f.pumpedFor = true, r.Visitor.Context()
	offset := f.offset
	t.mu.Unlock()
	if r.buffer == nil {
		r.buffer = buffer.Get()
	}
	b := t.pump(f, r, r.buffer)
	if offset+int64(len(b)) <= pos {
		return 0, r.Visitor.Context().Err()
	}
	r.chunk = b[pos-offset : min(int64(len(b)), to-offset)]
	if !r.Resumable && f.feed.Blame != nil && t.owns(r, f) {
		r.unstored = r.unstored.add(pos, r.chunk)
	}
	return r.Visitor.Send(&r.chunk, f.feed.Source)
}

// suits needs t.mu. A fill that others have overtaken is left behind.
func (r *Reader) suits(f *fill, pos int64) bool {
	near := pos-f.offset <= nearby || !r.Resumable || f == r.fill && pos <= r.wanted
	return near && f.reaches(pos, r) && (f == r.fill || !f.reserved) && (f.open || !r.SkipPending)
}

// wait needs t.mu, and lets go of it meanwhile.
func (r *Reader) wait(f *fill) error {
	if f.moved == nil {
		f.moved = make(chan struct{})
	}
	moved, ctx := f.moved, r.Visitor.Context()
	r.Table.mu.Unlock()
	defer r.Table.mu.Lock()
	select {
	case <-moved:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// join makes r.fill one that leads to the gap [pos, end), unless that has closed.
func (r *Reader) join(pos, end int64) error {
	t, former := r.Table, r.fill
	if former == nil {
		t.creating.Lock()
		t.creating.Unlock() //nolint:staticcheck // a barrier: objects being created now have their fills
	}
	t.mu.Lock()
	if former != nil && r.suits(former, pos) {
		t.mu.Unlock()
		return nil
	}
	var next *fill
	for _, f := range t.fills[r.Object] {
		if r.suits(f, pos) && (next == nil || f.offset > next.offset) {
			next = f
		}
	}
	failure := former.failure()
	// Others may have taken this reader's bytes past a store that could not
	// keep them. The next fill is then its own.
	robbed := former != nil && former.open && !former.reserved && (former.offset > pos || former.owner != nil && former.owner != r)
	// Otherwise every fetch must have brought it something, unless that was a
	// neighbour's: those are each tried once.
	stuck := r.tried > r.sent && !robbed && (failure == nil || former.feed.Blame == nil)
	start, _ := r.Object.Gap(pos, pos+1)
	opening := next == nil
	switch {
	case start > pos || pos >= r.limit(maxOffset):
		t.mu.Unlock()
		return nil
	case r.Once && r.sent > 0, opening && (!r.Resumable || stuck):
		t.mu.Unlock()
		return errors.Join(ErrAbsent, failure)
	case opening:
		end = min((end+cachestore.SliceSize-1)/cachestore.SliceSize*cachestore.SliceSize, r.limit(maxOffset))
		next = t.add(r.Object, true, pos-pos%cachestore.SliceSize, end)
		next.reserved = robbed && r.tried > r.sent
	default:
		next.readers++
	}
	from := next.offset
	r.fill, r.wanted = next, pos
	t.mu.Unlock()
	if former != nil {
		t.leave(former)
	}
	if !opening {
		return nil
	}
	r.tried = r.sent + 1
	feed, err := r.Visitor.Fetch(from, end, former.blame(failure))
	t.connect(next, feed, err)
	return err
}

// Close leaves the fill. The object is the caller's to release.
func (r *Reader) Close() {
	if r.havePiece {
		r.piece.Close()
	}
	if r.fill != nil {
		r.Table.leave(r.fill)
	}
	buffer.Put(r.buffer)
	*r = Reader{}
}
