package fairqueue

import "testing"

func drain(q *Queue[rune, rune]) (order string) {
	for more := true; more; {
		var v rune
		v, more, _ = q.Pop()
		order += string(v)
	}
	return order
}

func TestAFloodLosesOnlyItsOwn(t *testing.T) {
	pool := NewPool(16)
	q := New[rune, rune](pool)
	for _, sender := range "aaaaaaaaaabbcaaaaaaaaaa" {
		q.Push(sender, sender, 1)
	}
	if got := drain(q); got != "bcabaaaa" || pool.Dropped() != 15 || pool.free != 16 {
		t.Errorf("got %s, with %d dropped and %d free", got, pool.Dropped(), pool.free)
	}
}

func TestAStuckQueueLeavesRoom(t *testing.T) {
	pool := NewPool(16)
	stuck, q := New[rune, rune](pool), New[rune, rune](pool)
	for range 100 {
		stuck.Push('a', 'a', 1)
	}
	q.Push('b', 'b', 4)
	if got := drain(q); got != "b" {
		t.Errorf("got %q", got)
	}
	stuck.Close()
	if _, _, ok := stuck.Pop(); ok || pool.free != 16 {
		t.Errorf("after closing: ok %v, %d free", ok, pool.free)
	}
}
