package agent

import (
	"cmp"
	"context"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/ledger"
	"meshcache/mesh"
)

const (
	// keepers is how many other APs are given a copy of this one's figures.
	keepers      = 3
	maxExchanges = 8 // at one time
	// gatherGap, for each member, spaces the gatherings that open pages cause.
	gatherGap = 500 * time.Millisecond
	// loadWait is for the figures on disk, just after a start.
	loadWait = 3 * time.Second
)

// copies is what the agent knows of its figures on other APs, and of theirs here.
type copies struct {
	ctx       context.Context // ends with the agent
	gathering chan struct{}   // held by the gathering under way

	mu       sync.Mutex
	left     map[mesh.ID]ledger.Mark // with the keepers
	gathered time.Time
	missing  []string // at that time
}

func (c *copies) start(ctx context.Context) {
	c.ctx, c.gathering, c.left = ctx, make(chan struct{}, 1), map[mesh.ID]ledger.Mark{}
}

func (c *copies) holding(mark ledger.Mark) (n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, left := range c.left {
		if left == mark {
			n++
		}
	}
	return n
}

func (a *agent) answerForFigures(conn net.Conn) error {
	a.recordFigures(a.ownStatus())
	return a.figures.book.Answer(conn)
}

// exchangeWith returns the members that did not answer.
func (a *agent) exchangeWith(ctx context.Context, link *meshLink, members []mesh.Member, purpose func(mesh.ID) ledger.Purpose) (failed []mesh.Member) {
	var (
		running sync.WaitGroup
		mu      sync.Mutex
		slots   = make(chan struct{}, maxExchanges)
	)
	for _, m := range members {
		slots <- struct{}{}
		running.Go(func() {
			err := link.confer(ctx, m.ID, figuresTopic, func(conn net.Conn) error { return a.figures.book.Exchange(conn, purpose(m.ID)) })
			<-slots
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				failed = append(failed, m)
			}
		})
	}
	running.Wait()
	return failed
}

// bookkeepers returns the other APs that are up and have a book: those with a disk
// first, and then the nearest. It books the totals of those of version 1, and names
// any whose totals cannot count.
func (a *agent) bookkeepers(ctx context.Context, link *meshLink) (members []mesh.Member, uncounted []string) {
	lasting := map[mesh.ID]uint64{}
	for _, m := range link.node.Poll(ctx) {
		s, answered := decodeSummary(m.Summary)
		switch {
		case m.ID == link.node.ID():
		case answered && s.profile == 0:
			if !a.figures.book.RecordEarlier(uint64(m.ID), m.Name, m.For, s.Figures) && m.Up {
				uncounted = append(uncounted, m.Name)
			}
		case m.Up:
			if members = append(members, m); answered {
				lasting[m.ID] = s.lasting
			}
		}
	}
	slices.SortFunc(members, func(a, b mesh.Member) int {
		// On a cable all are as near, and the ids spread the copies.
		self := link.node.ID()
		return cmp.Or(cmp.Compare(lasting[b.ID], lasting[a.ID]), cmp.Compare(a.Hops, b.Hops), cmp.Compare(a.ID^self, b.ID^self))
	})
	return members, uncounted
}

// copyFigures sends nothing while there is no news, and no AP comes or goes.
func (a *agent) copyFigures(ctx context.Context) {
	var (
		pace      pace
		done      ledger.Mark
		doneAmong mesh.ID // stands for the set of members that were up
	)
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(tickInterval):
		}
		link := a.mesh.Load()
		if link == nil {
			continue
		}
		mark, among := a.figures.book.Mark(), mesh.ID(0)
		for _, m := range link.node.Members() {
			if m.Up {
				among ^= m.ID
			}
		}
		if (mark != done || among != doneAmong) && pace.due() && a.leaveCopies(ctx, link) {
			done, doneAmong = mark, among
		}
	}
}

// leaveCopies also collects from a keeper that is new, which is how an AP with no
// disk gets its past back. It reports whether every keeper answered.
func (a *agent) leaveCopies(ctx context.Context, link *meshLink) bool {
	c := &a.figures.copies
	members, _ := a.bookkeepers(ctx, link)
	members, mark := members[:min(len(members), keepers)], a.figures.book.Mark()
	c.mu.Lock()
	before := maps.Clone(c.left)
	c.mu.Unlock()
	behind := slices.DeleteFunc(slices.Clone(members), func(m mesh.Member) bool { return before[m.ID] == mark })
	failed := a.exchangeWith(ctx, link, behind, func(id mesh.ID) ledger.Purpose {
		if _, known := before[id]; known {
			return ledger.Deposit
		}
		return ledger.Deposit | ledger.Collect
	})
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.left)
	for _, m := range members {
		if !slices.ContainsFunc(failed, func(f mesh.Member) bool { return f.ID == m.ID }) {
			c.left[m.ID] = mark
		}
	}
	return len(failed) == 0
}

// gather collects every AP's figures, and returns the names of those that it lacks.
func (a *agent) gather(ctx context.Context) []string {
	c, missing := &a.figures.copies, []string{}
	select {
	case <-a.figures.loaded:
	case <-time.After(loadWait):
	}
	a.recordFigures(a.ownStatus())
	if link := a.mesh.Load(); link != nil {
		members, uncounted := a.bookkeepers(ctx, link)
		missing = append(missing, uncounted...)
		for _, m := range a.exchangeWith(ctx, link, members, func(mesh.ID) ledger.Purpose { return ledger.Collect }) {
			missing = append(missing, m.Name)
		}
		slices.Sort(missing)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.gathered, c.missing = time.Now(), missing
	return missing
}

// gatherForPage is gather at a pace that the mesh can bear, however many pages
// are open. What comes too late for one call is there for the next.
func (a *agent) gatherForPage(ctx context.Context) []string {
	c := &a.figures.copies
	a.recordFigures(a.ownStatus())
	gap := time.Duration(len(a.members())-1) * gatherGap
	c.mu.Lock()
	due := time.Since(c.gathered) >= gap
	c.mu.Unlock()
	if due {
		select {
		case c.gathering <- struct{}{}:
			done := make(chan struct{})
			go func() {
				ctx, cancel := context.WithTimeout(c.ctx, reportWait)
				defer cancel()
				a.gather(ctx)
				<-c.gathering
				close(done)
			}()
			select {
			case <-done:
			case <-ctx.Done():
			case <-time.After(pageWait):
			}
		default:
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return append([]string{}, c.missing...)
}

func (a *agent) event(ctx context.Context) api.Event {
	missing := a.gatherForPage(ctx)
	e := a.figures.book.Event()
	e.Missing = missing
	return e
}
