package standing

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/mesh"
)

// pollTicks is how long listings share the other APs' answers.
const pollTicks = 2

// List returns the warms that stand, with how much of each every AP holds.
func (k *Keeper) List(ctx context.Context) []api.StandingWarm {
	k.poll(ctx)
	self, members := k.host.Members()
	slices.SortFunc(members, func(a, b mesh.Member) int { return strings.Compare(a.Name, b.Name) })
	k.mu.Lock()
	defer k.mu.Unlock()
	list := []api.StandingWarm{}
	for _, w := range k.ledger.standing() {
		entry := api.StandingWarm{ID: w.ID, Source: w.source(), Files: w.Files, Bytes: w.Bytes, Every: w.Job.Every, Warmed: time.Unix(w.Warmed, 0).UTC()}
		for _, m := range members {
			p := k.peers[m.ID]
			if m.ID == self {
				p = peer{answered: true, held: k.held}
			}
			entry.APs = append(entry.APs, p.holding(m, w))
		}
		list = append(list, entry)
	}
	slices.SortFunc(list, func(a, b api.StandingWarm) int {
		return cmp.Or(strings.Compare(a.Source, b.Source), strings.Compare(a.ID, b.ID))
	})
	return list
}

func (k *Keeper) poll(ctx context.Context) {
	k.polling.Lock()
	defer k.polling.Unlock()
	if l, _ := k.current(); len(l.standing()) == 0 || time.Since(k.polled) < pollTicks*k.host.Tick {
		return
	}
	k.talkToAll(ctx, "")
	k.polled = time.Now()
}

func (p peer) holding(m mesh.Member, w Warm) api.Holding {
	h := p.held[w.manifestName()]
	switch {
	case !m.Up:
		return api.Holding{Name: m.Name, State: api.Down}
	case !p.answered:
		return api.Holding{Name: m.Name, State: api.Unknown}
	case h.Files == w.Files:
		return api.Holding{Name: m.Name, State: api.Whole, Files: h.Files, Bytes: h.Bytes}
	}
	return api.Holding{Name: m.Name, State: api.CatchingUp, Files: h.Files, Bytes: h.Bytes, Problem: h.Problem}
}
