package standing

import (
	"context"
	"slices"
	"time"

	"meshcache/agent/internal/warm"
	"meshcache/mesh"
)

// settleTicks lets an AP that has just started meet the others before it acts for them.
const settleTicks = 5

// A repeater is the task that runs warms again at their intervals.
type repeater struct {
	*Keeper
	due map[revision]time.Time
}

type revision struct {
	id     string
	number int64
}

func (r *repeater) round(ctx context.Context) {
	l, _ := r.current()
	former := r.due
	r.due = map[revision]time.Time{}
	for _, w := range l.standing() {
		if w.Job.Every == 0 {
			continue
		}
		key := revision{w.ID, w.Revision}
		due, known := former[key]
		if !known { // the date only ever shortens the wait, as either clock may be unset
			left := time.Until(time.Unix(w.Warmed, 0).Add(w.interval()))
			due = time.Now().Add(max(min(left, w.interval()), settleTicks*r.host.Tick))
		}
		if time.Now().After(due) && r.leads() {
			s := r.shelf()
			r.host.Repeat(ctx, w, func(yield func(warm.File) bool) error {
				return s.each(w.manifestName(), func(f warm.File) bool { return !f.Listed || yield(f) })
			})
			due = time.Now().Add(w.interval()) // in case it failed
		}
		r.due[key] = due
	}
}

// leads reports whether this AP has the lowest id of those that keep standing warms.
func (r *repeater) leads() bool {
	self, _ := r.host.Members()
	others := r.others()
	r.mu.Lock()
	defer r.mu.Unlock()
	return !slices.ContainsFunc(others, func(m mesh.Member) bool { return m.ID < self && r.peers[m.ID].answered })
}
