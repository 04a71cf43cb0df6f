package tastes

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sync/atomic"
)

// MaxGroups is the most groups that a plan has.
const MaxGroups = 16

// Options shape a plan. Only Budget is needed.
type Options struct {
	Budget int64    // for all picks, in the unit of their sizes
	Groups int      // 0 to choose at the elbow of the squared error
	Common []string // categories that say nothing about a visitor; nil to find them
	Seed   uint64
}

// A Plan says what to keep for whom. It names no visitor. Its methods are safe
// for concurrent use, and its fields do not change.
type Plan struct {
	Groups []*Group // most views first
	Common []string // the categories that were left out of the tastes
	picked map[uint64]*Group
}

// A Group is visitors of like taste.
type Group struct {
	Visitors, Views int
	Likes           []string // its most viewed categories, up to three
	Picks           []Pick   // best first
	hits            atomic.Uint64
}

// A Pick is an object to keep.
type Pick struct {
	Object uint64
	Size   int64
}

// Hits returns how many hits the group's picks have earned under this plan.
func (g *Group) Hits() uint64 { return g.hits.Load() }

// Picked reports whether some group has picked an object.
func (p *Plan) Picked(object uint64) bool { return p.picked[object] != nil }

// Credit counts a hit for the group that picked the object, if one did.
func (p *Plan) Credit(object uint64) (picked bool) {
	g := p.picked[object]
	if g != nil {
		g.hits.Add(1)
	}
	return g != nil
}

// Plan groups the visitors and fills each group's share of the budget. The same
// views and options give the same plan. It works on a copy, so it holds up
// Observe only briefly.
func (h *History) Plan(o Options) *Plan {
	views, categories := h.snapshot()
	p := &Plan{picked: make(map[uint64]*Group)}
	if len(views) == 0 {
		return p
	}
	a := newAudience(views, categories)
	p.Common = o.Common
	if o.Common == nil {
		p.Common = a.common()
	}
	points, random := a.tastes(p.Common), rand.New(rand.NewPCG(o.Seed, 0))
	var clusters clustering
	if o.Groups > 0 {
		clusters = cluster(points, min(o.Groups, MaxGroups), random)
	} else {
		clusters = clusterAtElbow(points, random)
	}
	var queues []*queue
	for c := range clusters.k {
		member := func(visitor int) bool { return clusters.of[visitor] == c }
		if g := a.describe(member, p.Common); g.Visitors > 0 {
			share := int64(float64(o.Budget) * float64(g.Views) / float64(len(views)))
			queues = append(queues, &queue{g, share, a.rank(member)})
		}
	}
	slices.SortStableFunc(queues, func(a, b *queue) int { return cmp.Compare(b.Views, a.Views) })
	for _, q := range queues {
		p.Groups = append(p.Groups, q.Group)
	}
	p.fill(queues, o.Budget)
	return p
}

type queue struct {
	*Group
	share  int64
	wishes []Pick
}

// fill lets the groups pick in turn: within their shares, and then from what
// rounding and short lists have left.
func (p *Plan) fill(queues []*queue, budget int64) {
	for _, withinShares := range []bool{true, false} {
		next := make([]int, len(queues))
		for progress := true; progress; {
			progress = false
			for i, q := range queues {
				for ; next[i] < len(q.wishes); next[i]++ {
					wish := q.wishes[next[i]]
					if wish.Size > budget || withinShares && wish.Size > q.share || p.Picked(wish.Object) {
						continue
					}
					q.Picks, p.picked[wish.Object] = append(q.Picks, wish), q.Group
					q.share, budget, progress = q.share-wish.Size, budget-wish.Size, true
					break
				}
			}
		}
	}
}
