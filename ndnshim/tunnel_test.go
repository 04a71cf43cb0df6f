package ndnshim

import (
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"meshcache/ndnshim/internal/flow"
	"meshcache/ndnshim/packet"
)

// A udpLink is one end of a link over real sockets.
type udpLink struct {
	conn, other *net.UDPConn
	lose        atomic.Int64 // the next so many full datagrams
}

func (l *udpLink) Neighbours() []string { return []string{"other"} }

func (l *udpLink) Send(_ string, datagram []byte) error {
	if len(datagram) > 1000 && l.lose.Add(-1) >= 0 {
		return nil
	}
	_, err := l.conn.WriteTo(datagram, l.other.LocalAddr())
	return err
}

// joinByUDP gives each socket the buffer that OpenWrt does by default.
func joinByUDP(t *testing.T) (shims [2]*Shim, links [2]*udpLink) {
	var readers sync.WaitGroup
	t.Cleanup(readers.Wait)
	conns := [2]*net.UDPConn{listenLoopback(t), listenLoopback(t)}
	for i, conn := range conns {
		if err := conn.SetReadBuffer(180224 / 2); err != nil { // Linux doubles it
			t.Fatal(err)
		}
		links[i] = &udpLink{conn: conn, other: conns[1-i]}
		shims[i] = start(t, Config{}, links[i])
		readers.Go(func() {
			buffer := make([]byte, maxDatagram)
			for n, err := conn.Read(buffer); err == nil; n, err = conn.Read(buffer) {
				shims[i].Receive("other", buffer[:n])
			}
		})
	}
	return shims, links
}

// awaitSignals returns once each end has had a mark from the other. The routes'
// adverts call for one.
func awaitSignals(t *testing.T, shims [2]*Shim) (producer, consumer *app) {
	producer, consumer = produce(t, shims[0]), connect(t, shims[1])
	awaitDistance(t, shims[1], 1)
	for n := range uint64(flow.Share(1)) {
		exchange(t, consumer, producer, 1000+n)
	}
	return producer, consumer
}

func TestAWindowOfSegmentsFitsThroughASmallSocket(t *testing.T) {
	shims, _ := joinByUDP(t)
	producer, consumer := awaitSignals(t, shims)
	const window = 100
	var answers []byte
	for n := range uint64(window) {
		name, data := segment(n)
		consumer.ask(name)
		producer.next()
		answers = append(answers, data...)
	}
	producer.send(answers)
	for range window {
		if frame := consumer.next(); frame.IsInterest() {
			t.Fatalf("refused: %v", frame.Nack)
		}
	}
	for _, s := range shims {
		if got := s.Status(); got.LostDatagrams+got.Incomplete+got.QueueDrops+got.BadFrames > 0 {
			t.Errorf("%+v", got)
		}
	}
}

func TestEveryLossIsCounted(t *testing.T) {
	shims, links := joinByUDP(t)
	producer, consumer := awaitSignals(t, shims)
	links[0].lose.Store(3)
	name, data := segment(0)
	consumer.ask(name)
	producer.next()
	producer.send(data)
	eventually(t, "the counts", func() bool { s := shims[1].Status(); return s.LostDatagrams == 3 && s.Incomplete == 1 })
}

func TestDataFromALongQueueIsMarked(t *testing.T) {
	s := start(t, Config{}, nil)
	producer, consumer := produce(t, s), connect(t, s)
	exchange(t, consumer, producer, 0)
	const asked = 150
	for range asked {
		consumer.ask(expo + packet.Segment(0))
	}
	eventually(t, "the queue to fill", func() bool { return s.Status().Counts.Hits == asked })
	var marks []bool

	for range asked {
		marks = append(marks, consumer.next().Congested)
	}
	if !slices.Contains(marks, true) || marks[asked-1] {
		t.Errorf("the marks are %v", marks)
	}
}
