// Package buffer lends the buffers that bodies are copied through.
package buffer

import (
	"io"
	"sync"
	"sync/atomic"
)

// A few transfers get large buffers for speed. A crowd shares the uplink and
// is slow anyway, so the rest get small ones and memory stays bounded.
const (
	largeSize = 64 << 10
	smallSize = 4 << 10
	maxLarge  = 48
	trickle   = 1 << 10
)

var (
	largeLent atomic.Int32
	large     = sync.Pool{New: func() any { return new([largeSize]byte) }}
	small     = sync.Pool{New: func() any { return new([smallSize]byte) }}
)

// Get lends a buffer until [Put].
func Get() []byte {
	if largeLent.Add(1) <= maxLarge {
		return large.Get().(*[largeSize]byte)[:]
	}
	largeLent.Add(-1)
	return small.Get().(*[smallSize]byte)[:]
}

// Put takes back what Get returned.
func Put(b []byte) {
	switch len(b) {
	case largeSize:
		largeLent.Add(-1)
		large.Put((*[largeSize]byte)(b))
	case smallSize:
		small.Put((*[smallSize]byte)(b))
	}
}

// Copy is io.Copy through a lent buffer. It never calls ReadFrom or WriteTo,
// so those methods can be built on it. A stream that trickles, and so may last
// for hours, holds only a small buffer.
func Copy(w io.Writer, r io.Reader) (written int64, err error) {
	b := small.Get().(*[smallSize]byte)[:]
	defer func() { Put(b) }()
	for {
		n, readErr := r.Read(b)
		if n > 0 {
			n, err = w.Write(b[:n])
			written += int64(n)
		}
		switch {
		case err != nil || readErr == io.EOF:
			return written, err
		case readErr != nil:
			return written, readErr
		case n == smallSize && len(b) == smallSize:
			Put(b)
			b = Get()
		case n < trickle && len(b) == largeSize:
			Put(b)
			b = small.Get().(*[smallSize]byte)[:]
		}
	}
}
