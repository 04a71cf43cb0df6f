package flow

import (
	"bytes"
	"math/rand/v2"
	"testing"
	"time"

	"meshcache/ndnshim/packet"
)

// transfer sends packets of eight datagrams to a reader that takes one from its
// socket in each millisecond. A nil signal in the socket is a datagram.
func transfer(packets int, lose func() bool) (fullest, lost, counted int, took time.Duration) {
	sender, receiver := NewLink(), NewLink()
	sender.SetShare(Share(1))
	receiver.SetShare(Share(5))
	greeting, _ := receiver.Marked(sender.Mark())
	sender.Echoed(greeting)
	var socket []*Signal
	for ; packets > 0 || len(socket) > 0; took += time.Millisecond {
		for wait := time.Duration(0); packets > 0 && wait == 0; {
			var mark bool
			if wait, mark = sender.Reserve(8, took); wait == 0 {
				packets--
				for range 8 {
					if lose() {
						lost++
					} else {
						socket = append(socket, nil)
					}
				}
			}
			if mark || packets == 0 {
				if signal := sender.Mark(); packets == 0 || !lose() {
					socket = append(socket, &signal)
				}
			}
		}
		if fullest = max(fullest, len(socket)); len(socket) == 0 {
			continue
		}
		if socket[0] == nil {
			receiver.Received()
		} else {
			echo, missing := receiver.Marked(*socket[0])
			if counted += missing; !lose() {
				sender.Echoed(echo)
			}
		}
		socket = socket[1:]
	}
	return fullest, lost, counted, took
}

func TestASlowReaderIsNeverFlooded(t *testing.T) {
	for _, loss := range []float64{0, 0.05, 0.3} {
		random := rand.New(rand.NewPCG(1, 1))
		fullest, lost, counted, took := transfer(500, func() bool { return random.Float64() < loss })
		if fullest > Share(5)+5 || counted != lost || loss < 0.1 && took > 5*time.Second {
			t.Errorf("loss %v: up to %d in the socket, %d lost and %d counted, in %v", loss, fullest, lost, counted, took)
		}
	}
}

func TestANeighbourThatNeverEchoesIsPaced(t *testing.T) {
	l := NewLink()
	l.SetShare(16)
	var now time.Duration
	for sent := 0; sent < 21; {
		wait, _ := l.Reserve(8, now)
		if now += wait; wait == 0 {
			sent++
		}
	}
	if now != 10*blindPause {
		t.Errorf("eleven windows took %v", now)
	}
}

func TestASilentNeighbourGetsFewMarksAndHoldsNothingForEver(t *testing.T) {
	l := NewLink()
	l.Echoed(Signal{Echo: true, Window: minWindow})
	l.Reserve(minWindow, 0)
	now, marks := time.Duration(0), 0
	for wait, mark := l.Reserve(1, now); wait > 0; wait, mark = l.Reserve(1, now) {
		if now += wait; mark {
			l.Mark()
			marks++
		}
	}
	if now != maxSilence || marks < 3 || marks > 10 {
		t.Errorf("went on after %v and %d marks", now, marks)
	}
}

func TestARestartIsNoLoss(t *testing.T) {
	l := NewLink()
	for _, count := range []uint32{7, 1 << 30, 1<<32 - 1} {
		if _, lost := l.Marked(Signal{Count: count}); lost != 0 {
			t.Errorf("%d lost at %d", lost, count)
		}
	}
	l.Received()
	if _, lost := l.Marked(Signal{Count: 2}); lost != 2 {
		t.Errorf("%d lost across the wrap, want 2", lost)
	}
}

// To an agent that knows no signals, each must be an idle packet.
func FuzzSignal(f *testing.F) {
	f.Add(Signal{true, 48, 1 << 31}.Append(nil))
	f.Fuzz(func(t *testing.T, wire []byte) {
		if s, ok := ParseSignal(wire); ok {
			if frame, err := packet.ParseFrame(wire); err != nil || len(frame.Packet) > 0 || !bytes.Equal(s.Append(nil), wire) {
				t.Fatalf("%+v is the frame %+v, %v", s, frame, err)
			}
		}
	})
}
