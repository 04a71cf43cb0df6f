// Package tastes is the placement by taste of Kitamura, Kamiyama and Yamamoto.
// It groups visitors by the categories that they download, and picks for each
// group the objects that about half of it has had, since the rest are likely to
// follow. It does no I/O and reads no clock.
package tastes

import (
	"slices"
	"sync"
)

// MaxCategories is how many categories a history tells apart. Later ones are ignored.
const MaxCategories = 64

// A History holds the latest views, in about 100 bytes each. It is safe for
// concurrent use.
type History struct {
	maxViews, maxEach int

	mu         sync.Mutex
	views      []view // a ring, once it is full
	oldest     int
	seen       map[viewing]struct{}
	byVisitor  map[uint64]int32 // views held
	categories []string
}

type viewing struct{ visitor, object uint64 }

type view struct {
	viewing
	size       int64
	categories uint64 // a bit for each
}

// NewHistory returns a history of up to views views, of which one visitor has
// at most each, so that nobody can crowd out the others.
func NewHistory(views, each int) *History {
	return &History{maxViews: views, maxEach: min(each, views), seen: make(map[viewing]struct{}), byVisitor: make(map[uint64]int32)}
}

// Observe notes that a visitor, known by a salted hash, asked for an object.
// Asking again, as a download in ranges does, is not another view.
func (h *History) Observe(visitor, object uint64, size int64, categories ...string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	v := view{viewing: viewing{visitor, object}, size: max(size, 1)}
	if _, again := h.seen[v.viewing]; again || int(h.byVisitor[visitor]) >= h.maxEach {
		return
	}
	for _, name := range categories {
		i := slices.Index(h.categories, name)
		if i < 0 && len(h.categories) < MaxCategories {
			i, h.categories = len(h.categories), append(h.categories, name)
		}
		if i >= 0 {
			v.categories |= 1 << i
		}
	}
	h.seen[v.viewing] = struct{}{}
	h.byVisitor[visitor]++
	if len(h.views) < h.maxViews {
		h.views = append(h.views, v)
		return
	}
	old := h.views[h.oldest]
	delete(h.seen, old.viewing)
	if h.byVisitor[old.visitor]--; h.byVisitor[old.visitor] == 0 {
		delete(h.byVisitor, old.visitor)
	}
	h.views[h.oldest], h.oldest = v, (h.oldest+1)%h.maxViews
}

// snapshot returns the views, oldest first.
func (h *History) snapshot() (views []view, categories []string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Concat(h.views[h.oldest:], h.views[:h.oldest]), slices.Clone(h.categories)
}
