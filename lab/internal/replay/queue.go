package replay

import "container/list"

// An item is an object in one of a policy's queues.
type item struct {
	object int32
	weight int64
	hits   int // as far as the policy counts them
}

// A queue holds items from the oldest to the newest. The zero value is empty.
type queue struct {
	order  list.List // of *item
	places map[int32]*list.Element
	weight int64
}

func (q *queue) len() int { return q.order.Len() }

func (q *queue) push(it *item) {
	if q.places == nil {
		q.places = make(map[int32]*list.Element)
	}
	q.places[it.object] = q.order.PushBack(it)
	q.weight += it.weight
}

// find returns nil if the object is not in the queue.
func (q *queue) find(object int32) *item {
	if place := q.places[object]; place != nil {
		return place.Value.(*item)
	}
	return nil
}

// take is find that also removes the item.
func (q *queue) take(object int32) *item {
	it := q.find(object)
	if it != nil {
		q.order.Remove(q.places[object])
		delete(q.places, object)
		q.weight -= it.weight
	}
	return it
}

func (q *queue) oldest() *item { return q.order.Front().Value.(*item) }
func (q *queue) pop() *item    { return q.take(q.oldest().object) }

// moveTo makes an object the newest of a queue, and reports whether q had it.
func (q *queue) moveTo(to *queue, object int32) bool {
	it := q.take(object)
	if it != nil {
		to.push(it)
	}
	return it != nil
}
