package forward

import "iter"

// An lru is a map within a total weight, which drops what was used least lately.
type lru[K comparable, V any] struct {
	capacity, weight int64
	nodes            map[K]*lruNode[K, V]
	root             lruNode[K, V] // next is the newest, prev the oldest
	onEvict          func(V)
}

type lruNode[K comparable, V any] struct {
	prev, next *lruNode[K, V]
	key        K
	value      V
	weight     int64
}

func newLRU[K comparable, V any](capacity int64, onEvict func(V)) *lru[K, V] {
	c := &lru[K, V]{capacity: capacity, nodes: make(map[K]*lruNode[K, V]), onEvict: onEvict}
	c.root.prev, c.root.next = &c.root, &c.root
	return c
}

func (c *lru[K, V]) Get(key K) (value V, ok bool) {
	n := c.nodes[key]
	if n == nil {
		return value, false
	}
	n.unlink()
	n.linkAfter(&c.root)
	return n.value, true
}

func (c *lru[K, V]) Put(key K, value V, weight int64) bool {
	c.Remove(key)
	if weight > c.capacity {
		return false
	}
	for c.weight+weight > c.capacity {
		oldest := c.root.prev
		c.Remove(oldest.key)
		if c.onEvict != nil {
			c.onEvict(oldest.value)
		}
	}
	n := &lruNode[K, V]{key: key, value: value, weight: weight}
	n.linkAfter(&c.root)
	c.nodes[key] = n
	c.weight += weight
	return true
}

func (c *lru[K, V]) Remove(key K) {
	if n := c.nodes[key]; n != nil {
		n.unlink()
		delete(c.nodes, key)
		c.weight -= n.weight
	}
}

// values yields the newest first.
func (c *lru[K, V]) values() iter.Seq[V] {
	return func(yield func(V) bool) {
		for n := c.root.next; n != &c.root && yield(n.value); {
			n = n.next
		}
	}
}

func (n *lruNode[K, V]) unlink() { n.prev.next, n.next.prev = n.next, n.prev }

func (n *lruNode[K, V]) linkAfter(at *lruNode[K, V]) {
	n.prev, n.next = at, at.next
	n.prev.next, n.next.prev = n, n
}
