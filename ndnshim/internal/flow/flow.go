// Package flow keeps the datagrams under way on a link within what the sockets
// at its ends can hold, and counts those that are lost. It does no I/O.
//
// A sender now and then marks how many datagrams it has sent, and the receiver
// echoes the mark once it has read that far. What has been sent since the latest
// echo must fit in a window. Nothing is sent again. A signal is an NDNLPv2 idle
// packet with one ignorable field, so an agent without flow control passes over
// it; such an agent gets a window at a time, at a fixed pace.
package flow

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"time"

	"meshcache/ndnshim/internal/tlv"
)

const (
	// budget is the datagrams that all neighbours together may have under way to
	// one agent. Linux charges about 2.3 KB for each, so this leaves room for the
	// mesh's own traffic even in the 352 KiB that OpenWrt's usual limit allows.
	budget               = 112
	minWindow, maxWindow = 9, 48 // the least holds the largest packet

	blindPause = 5 * time.Millisecond // between windows, with no echoes to go by
	firstProbe = 20 * time.Millisecond
	maxSilence = 5 * time.Second // after which the neighbour is taken not to echo

	// A count that leaps further than this has started afresh.
	maxLeap = 1 << 12
)

// Share returns the window for each of so many neighbours.
func Share(neighbours int) int { return min(max(budget/max(neighbours, 1), minWindow), maxWindow) }

// A Signal is a mark or its echo.
type Signal struct {
	Echo   bool
	Window uint8  // the most that the signal's sender will take
	Count  uint32 // datagrams sent before the mark, signals aside; it wraps
}

const (
	typeLpPacket = 100
	typeSignal   = 956
	signalSize   = 6
)

// Append appends the signal as an LpPacket.
func (s Signal) Append(b []byte) []byte {
	value := binary.BigEndian.AppendUint32([]byte{0, s.Window}, s.Count)
	if s.Echo {
		value[0] = 1
	}
	return tlv.Append(b, typeLpPacket, tlv.Append(nil, typeSignal, value))
}

var signalHead = bytes.TrimSuffix(Signal{}.Append(nil), make([]byte, signalSize))

// ParseSignal reports whether a frame is a signal.
func ParseSignal(frame []byte) (s Signal, ok bool) {
	value, ok := bytes.CutPrefix(frame, signalHead)
	if !ok || len(value) != signalSize || value[0] > 1 {
		return Signal{}, false
	}
	return Signal{value[0] == 1, value[1], binary.BigEndian.Uint32(value[2:])}, true
}

// A Link is one end of a link. It is not safe for concurrent use.
type Link struct {
	share int // this end's window

	// Sending.
	granted              int // the other end's window; 0 while it does not signal
	sent, marked, echoed uint32
	blocked              bool
	blockedAt, probeAt   time.Duration

	// Receiving.
	expected uint32 // the count that a mark would bear if nothing more were lost
	counting bool
}

// NewLink returns a link whose count owes nothing to an earlier one's.
func NewLink() *Link {
	start := rand.Uint32()
	return &Link{share: minWindow, sent: start, marked: start, echoed: start}
}

// SetShare sets this end's window, for both directions.
func (l *Link) SetShare(window int) { l.share = window }

func (l *Link) window() uint32 {
	if l.granted == 0 {
		return uint32(l.share)
	}
	return uint32(min(l.share, l.granted))
}

// Reserve asks to send so many datagrams. If wait is zero they count as sent.
// Otherwise ask again after that long, or after the next signal. If mark is
// set, send Mark: after the datagrams, or else before waiting.
func (l *Link) Reserve(datagrams int, now time.Duration) (wait time.Duration, mark bool) {
	if l.sent != l.echoed && l.sent-l.echoed+uint32(datagrams) > l.window() {
		if wait, mark = l.hold(now); wait > 0 {
			return wait, mark
		}
		l.granted, l.echoed = 0, l.sent
	}
	l.blocked = false
	l.sent += uint32(datagrams)
	return 0, l.sent-l.marked >= l.window()/3
}

// hold is Reserve for a full window. A mark or its echo may have been lost, so
// it marks again, ever more seldom: marks take room in a socket too.
func (l *Link) hold(now time.Duration) (wait time.Duration, mark bool) {
	if !l.blocked {
		l.blocked, l.blockedAt, l.probeAt = true, now, now+firstProbe
	}
	if l.granted == 0 {
		return l.blockedAt + blindPause - now, l.Unmarked()
	}
	mark = l.Unmarked()
	if now >= l.probeAt {
		l.probeAt, mark = now+(now-l.blockedAt), true
	}
	return min(l.probeAt, l.blockedAt+maxSilence) - now, mark
}

// Unmarked reports whether anything has been sent since the last mark.
func (l *Link) Unmarked() bool { return l.marked != l.sent }

// Mark returns a mark, which must follow all that has been reserved.
func (l *Link) Mark() Signal {
	l.marked = l.sent
	return Signal{Window: uint8(l.share), Count: l.sent}
}

// Received counts a datagram that is no signal.
func (l *Link) Received() { l.expected++ }

// Echoed takes an echo.
func (l *Link) Echoed(echo Signal) {
	l.granted = max(int(echo.Window), minWindow)
	if echo.Count-l.echoed <= l.sent-l.echoed {
		l.echoed = echo.Count
	}
}

// Marked takes a mark, and returns its echo and how many more datagrams are now
// known to be missing. One that the mark has overtaken makes up for the next loss.
func (l *Link) Marked(mark Signal) (echo Signal, lost int) {
	l.granted = max(int(mark.Window), minWindow)
	switch missing := int32(mark.Count - l.expected); {
	case !l.counting || missing > maxLeap || missing < -maxLeap:
		l.expected, l.counting = mark.Count, true
	case missing > 0:
		l.expected, lost = mark.Count, int(missing)
	}
	return Signal{Echo: true, Window: uint8(l.share), Count: mark.Count}, lost
}
