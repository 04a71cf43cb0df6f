// Package fairqueue holds what waits to leave a face. Senders take turns, and
// when room runs out it is the one with the most waiting that loses.
package fairqueue

import (
	"slices"
	"sync"
)

// A Pool is memory that queues share. A queue may hold no more than remains
// free, so one that is stuck leaves room for the others.
type Pool struct {
	mu      sync.Mutex // also guards the queues
	free    int
	dropped uint64
}

// NewPool returns a pool of size bytes.
func NewPool(size int) *Pool { return &Pool{free: size} }

// Dropped returns how many items the pool's queues had no room for, or held when closed.
func (p *Pool) Dropped() uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.dropped
}

// A Queue has any number of senders, told apart by K, and one reader.
type Queue[K comparable, V any] struct {
	pool   *Pool
	ready  sync.Cond
	lanes  []*lane[K, V] // none is empty
	turn   int
	size   int
	closed bool
}

type lane[K comparable, V any] struct {
	sender K
	items  []item[V]
	size   int
}

type item[V any] struct {
	value V
	size  int
}

// New returns an empty queue.
func New[K comparable, V any](pool *Pool) *Queue[K, V] {
	return &Queue[K, V]{pool: pool, ready: sync.Cond{L: &pool.mu}}
}

// Push adds a value of the given size. It never blocks.
func (q *Queue[K, V]) Push(sender K, value V, size int) {
	q.pool.mu.Lock()
	defer q.pool.mu.Unlock()
	if q.closed {
		return
	}
	i := slices.IndexFunc(q.lanes, func(l *lane[K, V]) bool { return l.sender == sender })
	if i < 0 {
		i, q.lanes = len(q.lanes), append(q.lanes, &lane[K, V]{sender: sender})
	}
	l := q.lanes[i]
	l.items = append(l.items, item[V]{value, size})
	q.charge(l, size)
	for q.size > q.pool.free && len(q.lanes) > 0 {
		q.take(q.longest())
		q.pool.dropped++
	}
	q.ready.Signal()
}

// Pop waits for a value, and reports whether more are waiting. ok is false
// once the queue is closed.
func (q *Queue[K, V]) Pop() (value V, more, ok bool) {
	q.pool.mu.Lock()
	defer q.pool.mu.Unlock()
	for len(q.lanes) == 0 {
		if q.closed {
			return value, false, false
		}
		q.ready.Wait()
	}
	q.turn = (q.turn + 1) % len(q.lanes)
	value = q.take(q.turn)
	return value, len(q.lanes) > 0, true
}

// Size returns how much is waiting.
func (q *Queue[K, V]) Size() int {
	q.pool.mu.Lock()
	defer q.pool.mu.Unlock()
	return q.size
}

// Close discards what is waiting and wakes the reader.
func (q *Queue[K, V]) Close() {
	q.pool.mu.Lock()
	defer q.pool.mu.Unlock()
	for _, l := range q.lanes {
		q.pool.dropped += uint64(len(l.items))
	}
	q.pool.free += q.size
	q.lanes, q.size, q.closed = nil, 0, true
	q.ready.Signal()
}

func (q *Queue[K, V]) longest() (index int) {
	for i, l := range q.lanes {
		if l.size > q.lanes[index].size {
			index = i
		}
	}
	return index
}

// take removes the oldest item of a lane.
func (q *Queue[K, V]) take(index int) V {
	l := q.lanes[index]
	first := l.items[0]
	l.items[0], l.items = item[V]{}, l.items[1:]
	q.charge(l, -first.size)
	if len(l.items) == 0 {
		q.lanes = slices.Delete(q.lanes, index, index+1)
		if index <= q.turn { // so that the next lane keeps its turn
			q.turn--
		}
	}
	return first.value
}

func (q *Queue[K, V]) charge(l *lane[K, V], size int) {
	l.size += size
	q.size += size
	q.pool.free -= size
}
