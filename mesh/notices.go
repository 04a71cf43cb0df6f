package mesh

import (
	"context"
	"net"
	"path/filepath"
	"time"

	"meshcache/mesh/internal/notice"
	"meshcache/mesh/internal/wire"
)

const (
	// MaxNotice is the size of the largest notice.
	MaxNotice = notice.MaxSize

	noticeFile  = "notices"
	maxCatchUps = 4
	saveTicks   = 5 // spares the flash when notices come in a run
	// lastSave is how long a stop waits for a disk that may hang.
	lastSave = 2 * time.Second
)

// Publish applies a notice here, by the Notice hook, and then on every member,
// including those that are away just now.
func (n *Node) Publish(notice []byte) error { return n.notices.Publish(notice) }

// Stamp names the notices that this node has applied. It is cheap, and zero
// until there has been one.
func (n *Node) Stamp() uint64 { return n.notices.Stamp() }

// CatchUp returns nil once this node has applied every notice behind a stamp
// that a member gave. As a rule it has, and the call costs one comparison.
func (n *Node) CatchUp(ctx context.Context, from ID, stamp uint64) error {
	if n.notices.Covers(stamp) {
		return nil
	}
	select {
	case n.catchUps <- struct{}{}:
		defer func() { <-n.catchUps }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if n.notices.Covers(stamp) {
		return nil
	}
	return n.exchange(ctx, from, kindNotices, func(conn net.Conn) error {
		if err := wire.WriteFrame(conn, n.notices.Request()); err != nil {
			return err
		}
		answer, err := wire.ReadFrame(conn, notice.MaxMessage)
		if err != nil {
			return err
		}
		return n.notices.Merge(answer, stamp)
	})
}

func (n *Node) serveNotices(conn net.Conn) error {
	request, err := wire.ReadFrame(conn, notice.MaxMessage)
	if err != nil {
		return err
	}
	answer, err := n.notices.Answer(request)
	if err != nil {
		return err
	}
	return wire.WriteFrame(conn, answer)
}

func (n *Node) openNotices() {
	apply, missed := n.hooks.Notice, n.hooks.Missed
	if apply == nil {
		apply = func([]byte) {}
	}
	if missed == nil {
		missed = func() {}
	}
	n.notices = notice.New(uint64(n.id), apply, missed)
	_ = n.saveNotices() // keepNotices tries again, and reports
}

// fetchNotices fetches the notices that pulses tell of.
func (n *Node) fetchNotices(int) {
	n.mu.Lock()
	behind := n.behind
	n.behind.stamp = 0
	n.mu.Unlock()
	if err := n.CatchUp(n.ctx, behind.id, behind.stamp); err != nil {
		n.log.Debug("mesh notices not fetched", "id", behind.id, "error", err)
	}
}

func (n *Node) keepNoticesUntilStop() {
	kept := make(chan struct{})
	go func() {
		defer close(kept)
		n.keepNotices()
	}()
	<-n.ctx.Done()
	select {
	case <-kept:
	case <-time.After(lastSave):
	}
}

// keepNotices keeps the state file.
func (n *Node) keepNotices() {
	const roundsPerTick = 4
	var failing bool
	save := func() {
		err := n.saveNotices()
		if err != nil && !failing {
			n.log.Warn("mesh notices are not being saved, and will be applied again after a restart", "error", err)
		}
		failing = err != nil
	}
	defer save()
	n.every(n.ctx, n.tick/roundsPerTick, func(round int) {
		if round%(saveTicks*roundsPerTick) == 0 {
			save()
		}
	})
}

func (n *Node) saveNotices() error {
	dir := n.config.Load().StateDir
	if dir == "" {
		return nil
	}
	return n.notices.Persist(filepath.Join(dir, noticeFile))
}
