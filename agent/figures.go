package agent

import (
	"context"
	"fmt"
	"hash/fnv"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/config"
	"meshcache/agent/internal/health"
	"meshcache/agent/internal/ledger"
	"meshcache/proxy/intercept"
)

const (
	// A change is kept at once after a quiet time, and ever less often while more follow.
	minKeepGap, maxKeepGap = 2 * time.Second, time.Minute
	// partingTime is what a stop allows for the last save and the last copies.
	partingTime = 300 * time.Millisecond
)

// figures are the event's: counted here, kept on disk, and copied to other APs.
type figures struct {
	book            *ledger.Book
	place           atomic.Pointer[api.Keeping] // only Dir and Lasting
	saved           atomic.Pointer[saveResult]  // nil until the folder has been read
	copies          copies
	stop            context.CancelFunc
	loaded, stopped chan struct{}

	mu        sync.Mutex // guards the meter
	meter     intercept.Meter
	volume    *intercept.Volume // nil until the kernel has counted
	unmetered string            // why it does not
}

type saveResult struct {
	edits uint64
	err   error
}

// A pace spaces out work that is only done when there is news.
type pace struct {
	last time.Time
	gap  time.Duration
}

func (p *pace) due() bool {
	since := time.Since(p.last)
	if since < p.gap {
		return false
	}
	p.last, p.gap = time.Now(), min(max(2*p.gap, minKeepGap), maxKeepGap)
	if since > 2*maxKeepGap {
		p.gap = minKeepGap
	}
	return true
}

// machineID is the same at each start of this AP, whatever its name and address.
// Only the rows of a report depend on it, and no total does.
func machineID(c *config.Config) uint64 {
	sum := fnv.New64a()
	hostname, _ := os.Hostname()
	fmt.Fprint(sum, hostname, c.Path)
	interfaces, _ := net.Interfaces()
	for _, i := range interfaces {
		if len(i.HardwareAddr) == 6 {
			sum.Write(i.HardwareAddr)
			break
		}
	}
	return sum.Sum64() | 1
}

func (a *agent) startFigures(c *config.Config) {
	f := &a.figures
	ctx, stop := context.WithCancel(context.Background())
	f.book, f.stop, f.loaded, f.stopped = ledger.Open(machineID(c)), stop, make(chan struct{}), make(chan struct{})
	f.copies.start(ctx)
	go a.saveFigures(ctx)
	go a.copyFigures(ctx)
}

// placeFigures follows the cache.
func (a *agent) placeFigures(cacheDir string) {
	dir, lasting := a.storage.machine.ForFigures(cacheDir)
	a.figures.place.Store(&api.Keeping{Dir: dir, Lasting: lasting})
}

// saveFigures has a goroutine of its own, since a disk may hang.
func (a *agent) saveFigures(ctx context.Context) {
	f := &a.figures
	defer close(f.stopped)
	var (
		folder ledger.Folder
		pace   pace
	)
	for parting := false; ; {
		dir := f.place.Load().Dir
		moved, last := dir != folder.Dir, f.saved.Load()
		if moved {
			folder = ledger.Folder{Dir: dir}
		}
		if moved || (last.err != nil || last.edits != f.book.Edits()) && (parting || pace.due()) {
			edits, err := folder.Save(f.book)
			if err != nil && (last == nil || last.err == nil) {
				a.log.Warn("the event's figures are not being saved", "reason", err)
			}
			if f.saved.Swap(&saveResult{edits, err}) == nil {
				close(f.loaded)
			}
		}
		if parting {
			return
		}
		select {
		case <-ctx.Done():
			parting = true
		case <-time.After(tickInterval):
		}
	}
}

// stopFigures comes when the last download has been counted, and before the mesh stops.
func (a *agent) stopFigures() {
	a.recordFigures(a.ownStatus())
	a.figures.stop()
	ctx, cancel := context.WithTimeout(context.Background(), partingTime)
	defer cancel()
	// A reboot will empty the RAM.
	if link, k := a.mesh.Load(), a.keeping(); link != nil && !k.Lasting && k.Copies == 0 {
		a.leaveCopies(ctx, link)
	}
	select {
	case <-a.figures.stopped:
	case <-ctx.Done():
	}
}

// readMeter keeps the kernel's counters on the ports that are intercepted, and removes them when none are.
func (a *agent) readMeter(intercepting *intercept.Status) *intercept.Volume {
	f := &a.figures
	f.mu.Lock()
	defer f.mu.Unlock()
	if intercepting == nil {
		intercepting = new(intercept.Status)
	}
	volume, err := f.meter.Update(*intercepting)
	if err != nil && err.Error() != f.unmetered {
		f.unmetered = err.Error()
		a.log.Warn("traffic that goes around the cache is not counted", "reason", err)
	}
	if f.volume != nil || err == nil && len(intercepting.Ports) > 0 {
		f.volume = &volume
	}
	return f.volume
}

func (a *agent) recordFigures(s *api.Status) {
	totals := api.Gains{Requests: s.Requests, Bytes: s.Bytes}
	for _, u := range s.Uncached {
		totals.Uncached += u.Bytes
	}
	if s.Visitors != nil {
		totals.Visitors = *s.Visitors
	}
	a.figures.book.Record(s.Name, totals, health.UplinkIsDown(s))
}

// keeping must follow recordFigures, or it may call saved what is not booked yet.
func (a *agent) keeping() api.Keeping {
	f := &a.figures
	k := *f.place.Load()
	if last := f.saved.Load(); last != nil && last.err != nil {
		k.Problem = last.err.Error()
	} else if last != nil {
		k.Saved = last.edits == f.book.Edits()
	}
	k.Copies = f.copies.holding(f.book.Mark())
	return k
}
