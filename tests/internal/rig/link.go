package rig

import (
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A Shape is how a [Link] treats frames, each way. The zero Shape is a cable.
type Shape struct {
	Rate  float64       // Mbit/s; 0 for no limit
	Queue time.Duration // a frame that would wait longer for its turn is dropped; default 50 ms
	// Full has others' downloads keep the queue full: every frame on its way
	// down first waits for all of it.
	Full  bool
	Delay time.Duration
	Loss  float64 // 0 to 1
}

const (
	defaultQueue = 50 * time.Millisecond
	maxFrame     = 1518
	// maxInFlight holds 4 s of 20 Mbit/s.
	maxInFlight = 8192
)

// A Link joins two hosts by tap devices, and carries their frames in user
// space, since the kernel may have no netem.
type Link struct {
	// Down and Up count the bytes that have arrived.
	Down, Up atomic.Int64

	mu       sync.Mutex
	shape    Shape
	gapUntil time.Time
}

// NewLink makes the interfaces upperEnd and lowerEnd, and sets them up. Down is
// from upper to lower. The seed decides which frames are lost.
func NewLink(t testing.TB, upper *Host, upperEnd string, lower *Host, lowerEnd string, seed uint64) *Link {
	t.Helper()
	l, above, below := new(Link), upper.tap(t, upperEnd), lower.tap(t, lowerEnd)
	go l.carry(&lane{from: above, to: below, down: true, count: &l.Down, random: rand.New(rand.NewPCG(seed, 0))})
	go l.carry(&lane{from: below, to: above, count: &l.Up, random: rand.New(rand.NewPCG(seed, 1))})
	return l
}

// Set applies to the frames that are sent from now on.
func (l *Link) Set(shape Shape) {
	if shape.Queue == 0 {
		shape.Queue = defaultQueue
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.shape = shape
}

// Gap loses every frame for a while from now, and returns at once. Gap(0) ends one.
func (l *Link) Gap(length time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.gapUntil = time.Now().Add(length)
}

// A lane is one direction of a link.
type lane struct {
	from, to *os.File
	down     bool
	count    *atomic.Int64
	random   *rand.Rand
	idleAt   time.Time // when all that is queued will have been sent
}

type frame struct {
	bytes []byte
	due   time.Time
}

// carry returns when the taps are closed.
func (l *Link) carry(way *lane) {
	inFlight := make(chan frame, maxInFlight)
	defer close(inFlight)
	go func() {
		for f := range inFlight {
			time.Sleep(time.Until(f.due))
			n, _ := way.to.Write(f.bytes) // it fails while the interface is down
			way.count.Add(int64(n))
		}
	}()
	for {
		bytes := make([]byte, maxFrame)
		n, err := way.from.Read(bytes)
		if err != nil {
			return
		}
		if due, arrives := l.schedule(way, n, time.Now()); arrives {
			inFlight <- frame{bytes[:n], due}
		}
	}
}

// schedule decides the fate of a frame that is sent now.
func (l *Link) schedule(way *lane, size int, now time.Time) (due time.Time, arrives bool) {
	l.mu.Lock()
	shape, inGap := l.shape, now.Before(l.gapUntil)
	l.mu.Unlock()
	if way.idleAt.Before(now) {
		way.idleAt = now
	}
	if inGap || way.idleAt.Sub(now) > shape.Queue {
		return due, false
	}
	if shape.Rate > 0 {
		way.idleAt = way.idleAt.Add(time.Duration(float64(8*size) / shape.Rate * float64(time.Microsecond)))
	}
	due = way.idleAt.Add(shape.Delay)
	if shape.Full && way.down {
		due = due.Add(shape.Queue)
	}
	return due, way.random.Float64() >= shape.Loss
}

// tap makes an interface whose frames are read from and written to the file.
func (h *Host) tap(t testing.TB, name string) *os.File {
	t.Helper()
	request, err := unix.NewIfreq(name)
	Must(t, err)
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	var fd int
	Must(t, h.within(func() { fd, err = unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0) }))
	Must(t, err)
	Must(t, unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
	file := os.NewFile(uintptr(fd), name)
	t.Cleanup(func() { _ = file.Close() })
	// The kernel's own queue is long, so that a busy machine loses nothing there.
	h.Sh(t, "ip link set "+name+" txqueuelen 10000 up")
	return file
}
