package standing

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"meshcache/agent/internal/warm"
	"meshcache/proxy"
)

// auditTicks is how often a warm that seems whole is checked all the same.
const auditTicks = 900

// A holding is how much of a warm this AP has, current and pinned.
type holding struct {
	Files   int    `json:"files"`
	Bytes   int64  `json:"bytes"`
	Problem string `json:"problem,omitempty"`
}

func (k *Keeper) holdings() map[string]holding {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.held
}

func (k *Keeper) setHolding(w Warm, h holding) {
	k.mu.Lock()
	defer k.mu.Unlock()
	held := map[string]holding{w.manifestName(): h}
	for _, other := range k.ledger.standing() {
		if name := other.manifestName(); name != w.manifestName() {
			held[name] = k.held[name]
		}
	}
	k.held = held
}

// upkeep is the task that makes this AP hold what the ledger says.
type upkeep struct {
	*Keeper
	last  circumstances
	whole bool
	retry backoff
}

// circumstances are cheap to tell, and change when an audit could end otherwise.
type circumstances struct {
	shelf  shelf
	sum    string
	pinned int64
	others int
}

func (u *upkeep) round(ctx context.Context) {
	u.shelving.Lock()
	s, err := u.shelve()
	u.shelving.Unlock()
	l, sum := u.current()
	if sum == "" {
		return
	}
	_, pinned := u.host.Disk()
	now := circumstances{s, sum, pinned, len(u.others())}
	lost := slices.ContainsFunc(l.standing(), func(w Warm) bool { return u.whole && !s.has(w.manifestName()) })
	if was := u.last; lost || s != was.shelf || sum != was.sum || pinned < was.pinned || !u.whole && now.others > was.others {
		u.retry = backoff{}
	}
	u.last = now
	if !u.retry.due() {
		return
	}
	if err != nil {
		u.host.Log.Warn("the standing warms are not saved", "reason", err)
	}
	u.whole = u.restore(ctx, s, l)
	u.retry = u.retry.longer(u.host.Tick)
	if u.whole {
		u.retry = backoff{until: time.Now().Add(auditTicks * u.host.Tick)}
	}
}

// restore reports whether every warm is whole.
func (u *upkeep) restore(ctx context.Context, s shelf, l ledger) (whole bool) {
	whole = true
	var listed []Warm
	for _, w := range l.standing() {
		if err := u.fetchManifest(ctx, w, u.others()); err != nil {
			whole = false
			u.setHolding(w, holding{Problem: sentence(err)})
		} else {
			listed = append(listed, w)
		}
	}
	u.release(s) // first, as it makes room
	for _, w := range listed {
		whole = u.catchUp(ctx, s, w) && whole
	}
	return whole
}

func sentence(err error) string {
	text := err.Error()
	return strings.ToUpper(text[:1]) + text[1:min(len(text), 500)] + "."
}

// count works out the holding of a warm whose manifest is here.
func (k *Keeper) count(ctx context.Context, w Warm) (h holding, missing fileSet) {
	var seen fileSet
	err := k.shelf().each(w.manifestName(), func(f warm.File) bool {
		if !seen.addWarmed(f) {
			return true
		}
		if held, pinned := k.host.Cache.Holds(f.URL, f.Edition); held && pinned {
			h.Files, h.Bytes = h.Files+1, h.Bytes+f.Size
		} else {
			missing.addWarmed(f)
		}
		return ctx.Err() == nil
	})
	if err != nil {
		h, missing = holding{Problem: sentence(err)}, fileSet{}
	} else if missing.Len() > 0 {
		h.Problem = k.holdings()[w.manifestName()].Problem
	}
	k.setHolding(w, h)
	return h, missing
}

// catchUp takes from the mesh alone: what no AP has was purged, or is out of reach.
func (u *upkeep) catchUp(ctx context.Context, s shelf, w Warm) (whole bool) {
	h, missing := u.count(ctx, w)
	if missing.Len() == 0 {
		return h.Files == w.Files
	}
	var tried fileSet
	_ = s.each(w.manifestName(), func(f warm.File) bool { // the next round finds any damage
		if !missing.Has(f.URL) || !tried.addWarmed(f) {
			return true
		}
		if err := u.take(ctx, w, f); err != nil {
			h.Problem = sentence(fmt.Errorf("it lacks %s: %w", f.URL, err))
		} else {
			h.Files, h.Bytes = h.Files+1, h.Bytes+f.Size
		}
		if h.Files == w.Files {
			h.Problem = ""
			u.host.Log.Info("caught up with a standing warm", "source", w.source(), "files", missing.Len())
		}
		u.setHolding(w, h)
		_, sum := u.current()
		return ctx.Err() == nil && sum == u.last.sum
	})
	return h.Files == w.Files
}

func (u *upkeep) take(ctx context.Context, w Warm, f warm.File) error {
	_, err := u.host.Cache.Warm(ctx, f.URL, proxy.WarmOptions{Client: w.Client(), Pin: true, MeshOnly: true, Edition: f.Edition})
	return err
}

// Client stands for whoever asked for the warm, under the destination rule.
func (w *Warm) Client() netip.Addr {
	if w.Trusted {
		return netip.IPv6Loopback()
	}
	return netip.Addr{}
}

// release unpins the files of manifests that no warm has any more, unless a
// standing one has them too. What was listed by name keeps its pin when a
// warm is only replaced, as it would without -all.
func (u *upkeep) release(s shelf) {
	u.shelving.Lock() // so that no warm is published meanwhile
	defer u.shelving.Unlock()
	l, _ := u.current()
	standing := map[string]bool{ledgerName: true}
	for _, w := range l.standing() {
		standing[w.manifestName()] = true
	}
	retired := slices.DeleteFunc(s.names(), func(name string) bool { return standing[name] })
	if delete(standing, ledgerName); len(retired) == 0 {
		return
	}
	kept := fileSet{}
	for name := range standing {
		if s.each(name, func(f warm.File) bool { kept.addWarmed(f); return true }) != nil {
			return // until it is known what that warm has
		}
	}
	for _, name := range retired {
		id, _, isManifest := strings.Cut(name, "-")
		w, known := l.find(id)
		replaced := known && !w.Ended
		if isManifest {
			_ = s.each(name, func(f warm.File) bool { // a damaged one is gone by then
				if f.Edition != "" && !kept.Has(f.URL) && (!replaced || !f.Listed) {
					u.host.Cache.Unpin(f.URL)
				}
				return true
			})
		}
		if err := os.Remove(s.path(name)); err != nil && !errors.Is(err, os.ErrNotExist) {
			u.host.Log.Warn("a standing warm's former list stays", "reason", err)
		}
	}
}
