package digest

import (
	"io"
	"iter"
	"sync"

	"meshcache/mesh/internal/wire"
)

const (
	// History is how many changes a journal remembers. A follower that is
	// further behind needs a copy of the whole set.
	History = 4096

	maxPending   = 16384
	maxShardSize = 1 << 18
)

// A Journal is this node's own digest, with its latest changes numbered from
// zero. It is safe for concurrent use, with one caller of Settle at a time.
type Journal struct {
	pendingMu  sync.Mutex // never held for longer than an append
	pending    []Change
	overflowed bool

	mu     sync.Mutex
	set    Set
	head   uint64
	recent [History]Change
}

// Note queues a change for Settle, and returns at once.
func (j *Journal) Note(c Change) {
	j.pendingMu.Lock()
	defer j.pendingMu.Unlock()
	if len(j.pending) == maxPending {
		j.overflowed = true
		return
	}
	j.pending = append(j.pending, c)
}

// Settle takes in what was noted. If asked to rebuild, or if notes were lost,
// it goes on to compare the digest with holdings.
func (j *Journal) Settle(holdings iter.Seq[uint64], rebuild bool) {
	j.pendingMu.Lock()
	pending, overflowed := j.pending, j.overflowed
	j.pending, j.overflowed = nil, false
	j.pendingMu.Unlock()

	j.mu.Lock()
	for _, c := range pending {
		if j.set.Apply(c) {
			j.record(c)
		}
	}
	j.mu.Unlock()
	if holdings != nil && (rebuild || overflowed) {
		j.rebuild(holdings)
	}
}

func (j *Journal) record(c Change) {
	j.recent[j.head%History] = c
	j.head++
}

// rebuild may race with the store: what changes meanwhile is noted, and put
// right by the next Settle.
func (j *Journal) rebuild(holdings iter.Seq[uint64]) {
	var fresh Set
	for id := range holdings {
		c := Added(id)
		fresh.shards[c.shard()] = append(fit(fresh.shards[c.shard()]), c.tail())
	}
	fresh.sort()

	j.mu.Lock()
	defer j.mu.Unlock()
	for i, now := range &fresh.shards {
		was, first := j.set.shards[i], Change(i)<<24
		for len(was) > 0 || len(now) > 0 {
			switch {
			case len(now) == 0 || len(was) > 0 && compare(was[0], now[0]) < 0:
				j.record(first | Change(was[0].value()))
				was = was[1:]
			case len(was) == 0 || was[0] != now[0]:
				j.record(first | Change(now[0].value()) | 1)
				now = now[1:]
			default:
				was, now = was[1:], now[1:]
			}
		}
	}
	j.set = fresh
}

// Head returns the number of the next change.
func (j *Journal) Head() uint64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.head
}

// Since returns up to limit changes, and the number of the first. That is from,
// unless the journal no longer reaches back so far: then it is the head.
func (j *Journal) Since(from uint64, limit int) (first uint64, changes []Change) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if from > j.head || j.head-from > History {
		return j.head, nil
	}
	for n := from; n < j.head && len(changes) < limit; n++ {
		changes = append(changes, j.recent[n%History])
	}
	return from, changes
}

// WriteCopy sends as many shards as hold limit fingerprints at most.
func (j *Journal) WriteCopy(w io.Writer, limit uint64) error {
	if err := wire.WriteFrame(w, wire.Message(nil).Varint(j.Head())); err != nil {
		return err
	}
	var total uint64
	for i := range Shards {
		j.mu.Lock()
		total += uint64(len(j.set.shards[i]))
		shard := j.set.encodeShard(i)
		j.mu.Unlock()
		if total > limit {
			return wire.WriteFrame(w, nil)
		}
		if err := wire.WriteFrame(w, shard); err != nil {
			return err
		}
	}
	return nil
}

// ReadCopy receives a set, which is current once the changes from next on have
// been applied to it.
func ReadCopy(r io.Reader, limit int) (set *Set, next uint64, err error) {
	frame, err := wire.ReadFrame(r, maxShardSize)
	if err != nil {
		return nil, 0, err
	}
	set, next = new(Set), wire.NewReader(frame).Varint()
	for i := range Shards {
		if frame, err = wire.ReadFrame(r, maxShardSize); err != nil {
			return nil, 0, err
		}
		if len(frame) == 0 {
			set.dropped = Shards - i
			break
		}
		if set.decodeShard(i, frame) != nil || set.size > limit {
			return nil, 0, wire.ErrMalformed
		}
	}
	return set, next, nil
}
