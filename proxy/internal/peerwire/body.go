package peerwire

import (
	"errors"
	"io"
	"net"
	"sync/atomic"
	"time"

	"meshcache/proxy/internal/message"
)

// A Body is the body of a neighbour's answer.
type Body struct {
	client    *Client
	conn      net.Conn
	watch     *watch
	remaining int64 // of the body; may be message.Unknown
	inFrame   int
	// Only time spent in Read counts against the neighbour.
	spent   time.Duration
	arrived int
	closed  atomic.Bool
	ended   atomic.Bool
}

// BePatient keeps the neighbour from being given up for being slow. The channel
// is closed when it would have been.
func (b *Body) BePatient() (late <-chan struct{}) { return b.watch.bePatient() }

func (b *Body) readHead(request []byte, began time.Time) (Head, error) {
	if _, err := b.conn.Write(request); err != nil {
		return Head{}, err
	}
	for {
		k, length, err := readHeader(b.conn)
		if err != nil {
			return Head{}, err
		}
		b.watch.link.hear(0)
		if k == waitFrame {
			began = time.Now()
		}
		// The wait for the head is part of the first quantum's time.
		b.spent = min(time.Since(began), b.client.Silence*3/4)
		b.watch.expect(time.Now().Add(b.client.Silence - b.spent))
		payload, err := readControl(b.conn, length)
		switch {
		case err != nil:
			return Head{}, err
		case k == missFrame:
			return Head{}, parseMiss(payload)
		case k == headFrame:
			return parseHead(payload)
		}
	}
}

func (b *Body) Read(p []byte) (int, error) {
	if b.remaining == 0 {
		return 0, io.EOF
	}
	n, err := b.read(p)
	switch expired := b.watch.rest(); {
	case b.remaining == 0:
		b.ended.Store(true)
		return n, io.EOF
	case err != nil && expired:
		return n, ErrSilent
	case errors.Is(err, io.EOF):
		return n, io.ErrUnexpectedEOF
	}
	return n, err
}

func (b *Body) read(p []byte) (int, error) {
	began := time.Now()
	b.watch.expect(began.Add(b.client.Silence - b.spent))
	for b.inFrame == 0 {
		k, err := b.nextFrame()
		if err != nil || b.remaining == 0 {
			return 0, err
		}
		if k == waitFrame {
			began, b.spent, b.arrived = time.Now(), 0, 0
			b.watch.expect(began.Add(b.client.Silence))
		}
	}
	n, err := b.conn.Read(p[:min(len(p), b.inFrame)])
	b.account(n, time.Since(began))
	return n, err
}

// nextFrame takes in a control frame whole, and of a data frame its header.
func (b *Body) nextFrame() (kind, error) {
	k, length, err := readHeader(b.conn)
	switch {
	case err != nil:
		return k, err
	case k == dataFrame && b.remaining != message.Unknown && int64(length) > b.remaining:
		return k, errMalformed
	case k == dataFrame:
		b.inFrame = length
		return k, nil
	}
	payload, err := readControl(b.conn, length)
	switch {
	case err != nil:
		return k, err
	case k == missFrame:
		return k, parseMiss(payload)
	case k == endFrame && b.remaining == message.Unknown:
		b.remaining = 0
	}
	return k, nil
}

func (b *Body) account(n int, took time.Duration) {
	if n > 0 {
		b.client.Bytes.Add(uint64(n))
		b.watch.link.hear(n)
		b.watch.progress(b.arrived+n >= quantum)
	}
	b.inFrame -= n
	if b.remaining != message.Unknown {
		b.remaining -= int64(n)
	}
	b.spent, b.arrived = b.spent+took, b.arrived+n
	if b.arrived >= quantum {
		b.spent, b.arrived = 0, 0
	}
}

// Close may be called during a Read, which it ends.
func (b *Body) Close() error {
	switch intact := b.watch.end(); {
	case b.closed.Swap(true):
	case intact && b.ended.Load():
		b.client.put(b.watch.link.node, b.conn)
	default:
		return b.conn.Close()
	}
	return nil
}
