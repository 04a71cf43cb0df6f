// Package fill streams a body to its readers while it is being stored.
//
// A fill has no goroutine of its own. Readers take bytes from the store, and
// whichever of them reaches the end of what is there pumps the next chunk. So
// the fastest reader sets the pace, a slow or departed one holds up nobody,
// and the uplink carries nothing that nobody is waiting for.
package fill

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"meshcache/cachestore"
	"meshcache/proxy/internal/buffer"
)

const (
	// nearby is how far short of the wanted bytes a fill may be and still be
	// worth waiting for.
	nearby = 2 * cachestore.SliceSize
	// maxFinishers bounds the fills that run on after their last reader.
	maxFinishers = 64
	// stallLimit is how long a feed may pause before it is asked who needs it.
	stallLimit = time.Minute
)

// errEnd stands for io.EOF, which the errors of a broken connection may wrap.
var errEnd = errors.New("the body has ended")

// A Source is where bytes came from.
type Source uint8

// The sources.
const (
	Store Source = iota
	Neighbour
	Origin
)

// A Feed is a body on its way here.
type Feed struct {
	Body     io.ReadCloser
	From, To int64 // its place in the object; To may be cachestore.UnknownSize
	Source   Source
	// Blame, if not nil, is told why the feed broke, by each reader that goes
	// on to fetch elsewhere. It returns the neighbour not to ask again. Like
	// Body, it outlives the request that began the feed.
	Blame func(error) (node string)
}

// A Table knows the fills under way. The zero Table is ready for use.
type Table struct {
	// creating is read-locked while an object is visible but not yet its fill.
	creating sync.RWMutex
	running  sync.WaitGroup

	mu        sync.Mutex // guards the fills' state too
	fills     map[*cachestore.Object][]*fill
	finishers int
}

type fill struct {
	object    *cachestore.Object
	resumable bool

	// Used only by whoever has set busy.
	feed   Feed
	writer *cachestore.Writer
	stall  *time.Timer

	// Guarded by Table.mu.
	offset, end int64
	readers     int
	busy        bool            // being opened or pumped
	reserved    bool            // for the reader that opened it
	open        bool            // it has its feed
	moved       chan struct{}   // if not nil, closed when busy ends
	owner       *Reader         // set once bytes can no longer be stored, and so not shared
	err         error           // errEnd after a good end
	pumpedFor   context.Context // of the visitor who is waiting for the feed, if any
}

// add needs t.mu. The fill starts with one reader, and busy.
func (t *Table) add(object *cachestore.Object, resumable bool, from, to int64) *fill {
	f := &fill{object: object, resumable: resumable, offset: from, end: to, readers: 1, busy: true}
	if t.fills == nil {
		t.fills = map[*cachestore.Object][]*fill{}
	}
	t.fills[object] = append(t.fills[object], f)
	return f
}

// reaches needs t.mu.
func (f *fill) reaches(pos int64, r *Reader) bool {
	return f.err == nil && (f.owner == nil || f.owner == r) &&
		f.offset <= pos && (pos < f.end || f.end == cachestore.UnknownSize)
}

// failure needs t.mu. It returns what broke the feed of f, which may be nil.
func (f *fill) failure() error {
	if f == nil || !f.open || errors.Is(f.err, errEnd) {
		return nil
	}
	return f.err
}

func (f *fill) blame(failure error) (node string) {
	if failure == nil || f.feed.Blame == nil {
		return ""
	}
	return f.feed.Blame(failure)
}

// settle needs t.mu.
func (f *fill) settle() {
	f.busy = false
	if f.moved != nil {
		close(f.moved)
		f.moved = nil
	}
}

// connect ends the opening of a fill.
func (t *Table) connect(f *fill, feed Feed, err error) {
	if err == nil {
		f.feed = feed
		f.object.Retain()
		f.writer = f.object.NewWriter(feed.From)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	f.err = err
	if err == nil {
		f.offset, f.end, f.open = feed.From, feed.To, true
	}
	f.settle()
}

// pump moves one chunk into b and the store. The caller has set f.busy.
func (t *Table) pump(f *fill, by *Reader, b []byte) []byte {
	offset, storing := f.offset, f.owner == nil // nobody else changes them now
	if f.end != cachestore.UnknownSize {
		b = b[:min(int64(len(b)), f.end-offset)]
	}
	n, err := t.read(f, b)
	ended := err == io.EOF //nolint:errorlint // a wrapped one is a broken connection
	offset += int64(n)
	if offset == f.end || ended && f.end == cachestore.UnknownSize {
		err = errEnd
	}
	if storing {
		f.writer.WaitWhile(t.patience(f, by))
		_, failure := f.writer.Write(b[:n])
		if failure == nil && errors.Is(err, errEnd) && f.end == cachestore.UnknownSize {
			failure = f.writer.Finish()
		}
		storing = failure == nil
	}
	// The unfinished slice is freed for the next fill. Without a validator
	// there is none, and the slice is needed to check a second download.
	if f.resumable && (err != nil || !storing) {
		f.writer.Close()
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	f.offset, f.err, f.pumpedFor = offset, err, nil
	if !storing {
		f.owner = by
	}
	f.settle()
	return b[:n]
}

// patience lets a patient reader wait for the disk, while nobody waits with it.
func (t *Table) patience(f *fill, by *Reader) func() bool {
	if !by.Patient {
		return nil
	}
	return func() bool {
		t.mu.Lock()
		defer t.mu.Unlock()
		return f.readers == 1 && by.Visitor.Context().Err() == nil
	}
}

func (t *Table) read(f *fill, b []byte) (int, error) {
	if f.stall == nil {
		f.stall = time.AfterFunc(stallLimit, func() { t.judgeStall(f) })
	} else {
		f.stall.Reset(stallLimit)
	}
	defer f.stall.Stop()
	return f.feed.Body.Read(b)
}

// judgeStall ends a feed that can be taken up again, or that nobody needs. One
// that cannot be resumed is never cut for being slow.
func (t *Table) judgeStall(f *fill) {
	t.mu.Lock()
	stalled := f.busy && f.err == nil
	needed := f.readers > 1 || f.pumpedFor != nil && f.pumpedFor.Err() == nil
	end := stalled && (!needed || f.resumable && f.offset > f.feed.From)
	if stalled && !end {
		f.stall.Reset(stallLimit)
	}
	t.mu.Unlock()
	if end {
		_ = f.feed.Body.Close()
	}
}

// leave takes a reader off a fill. After the last, the slice that was begun is
// finished in the background, so that what a small range cost is kept.
func (t *Table) leave(f *fill) {
	t.mu.Lock()
	last := false
	switch {
	case f.readers > 1:
		f.readers--
	case f.midSlice() && t.finishers < maxFinishers:
		t.finishers++
		t.running.Go(func() { t.finish(f) })
	default:
		last = true
		t.fills[f.object] = slices.DeleteFunc(t.fills[f.object], func(other *fill) bool { return other == f })
		if len(t.fills[f.object]) == 0 {
			delete(t.fills, f.object)
		}
	}
	t.mu.Unlock()
	if last && f.open {
		f.close()
	}
}

// midSlice needs t.mu.
func (f *fill) midSlice() bool {
	return f.open && f.err == nil && f.owner == nil && (f.offset%cachestore.SliceSize != 0 || f.offset == f.feed.From)
}

func (t *Table) finish(f *fill) {
	b := buffer.Get()
	t.mu.Lock()
	for f.readers == 1 && f.midSlice() {
		f.busy = true
		rest := cachestore.SliceSize - f.offset%cachestore.SliceSize
		t.mu.Unlock()
		t.pump(f, &Reader{}, b[:min(int64(len(b)), rest)])
		t.mu.Lock()
	}
	t.finishers--
	t.mu.Unlock()
	buffer.Put(b)
	t.leave(f)
}

func (f *fill) close() {
	_ = f.feed.Body.Close()
	f.writer.Close()
	if !f.resumable && (f.owner != nil || !errors.Is(f.err, errEnd)) {
		f.object.Remove() // nothing could ever complete it
	}
	f.object.Release()
}

// Whole reports whether all of an object is there or on its way.
func (t *Table) Whole(object *cachestore.Object) bool {
	size := object.Size()
	from, to := object.Gap(0, max(size, 0))
	t.mu.Lock()
	defer t.mu.Unlock()
	return from >= to && size != cachestore.UnknownSize ||
		slices.ContainsFunc(t.fills[object], func(f *fill) bool {
			return f.open && f.end == size && f.reaches(max(from, f.offset), nil) && f.feed.From <= from
		})
}

// Wait returns when no fill runs in the background.
func (t *Table) Wait() { t.running.Wait() }
