package standing

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"meshcache/mesh"
)

const (
	maxMessage = 1 << 20
	roundTime  = 3 * time.Second
	maxTalks   = 4 // at once
	// maxPause is the most ticks between tries at what keeps failing.
	maxPause = 300
)

// A message is each turn of a talk. The caller sends its Sum. The callee
// answers with its own, what it holds, and its Ledger if the sums differ, which
// the caller then returns merged. With Want, the answer is that manifest.
// With Take, the callee fetches that warm's manifest before it hangs up.
type message struct {
	Take   string             `json:"take,omitempty"`
	Want   string             `json:"want,omitempty"`
	Sum    string             `json:"sum,omitempty"`
	Ledger ledger             `json:"ledger,omitempty"`
	Held   map[string]holding `json:"held,omitempty"`
}

// A peer is what is known of another AP.
type peer struct {
	answered bool   // in the last talk; an older version never does
	sum      string // of its ledger then
	held     map[string]holding
	retry    backoff
}

// A backoff spaces out tries, doubling the pause each time.
type backoff struct {
	pause time.Duration
	until time.Time
}

func (b backoff) due() bool { return !time.Now().Before(b.until) }

func (b backoff) longer(tick time.Duration) backoff {
	pause := min(max(2*b.pause, tick), maxPause*tick)
	return backoff{pause, time.Now().Add(pause)}
}

// Serve answers another AP.
func (k *Keeper) Serve(from mesh.ID, conn net.Conn) error {
	var theirs message
	in, out := json.NewDecoder(io.LimitReader(conn, maxMessage)), json.NewEncoder(conn)
	if err := in.Decode(&theirs); err != nil {
		return err
	}
	l, sum := k.current()
	if theirs.Want != "" {
		return k.sendManifest(conn, l, theirs.Want)
	}
	ours := message{Sum: sum, Held: k.holdings()}
	if theirs.Sum != sum {
		ours.Ledger = l
	}
	err := out.Encode(ours)
	if err == nil && theirs.Sum != sum {
		err = in.Decode(&theirs)
	}
	if err != nil {
		return err
	}
	k.merge(theirs.Ledger)
	k.mu.Lock()
	k.peers[from] = peer{answered: true, sum: theirs.Sum, held: k.peers[from].held}
	w, known := k.ledger.find(theirs.Take)
	k.mu.Unlock()
	if !known || w.Ended {
		return nil
	}
	ctx := context.Background() // a conference ends when it stalls
	if err = k.fetchManifest(ctx, w, []mesh.Member{{ID: from}}); err == nil {
		_, _ = k.count(ctx, w)
	}
	return err
}

func (k *Keeper) sendManifest(w io.Writer, l ledger, name string) error {
	if !slices.ContainsFunc(l.standing(), func(w Warm) bool { return w.manifestName() == name }) {
		return ErrUnknown
	}
	file, err := k.shelf().open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	_, err = io.Copy(w, file)
	return err
}

// talk leaves both APs with the same ledger.
func (k *Keeper) talk(ctx context.Context, to mesh.ID, take string) {
	var theirs message
	err := k.host.Confer(ctx, to, func(conn net.Conn) error {
		_, sum := k.current()
		out := json.NewEncoder(conn)
		if err := out.Encode(message{Sum: sum, Take: take}); err != nil {
			return err
		}
		if err := json.NewDecoder(io.LimitReader(conn, maxMessage)).Decode(&theirs); err != nil {
			return err
		}
		if theirs.Sum != sum {
			k.merge(theirs.Ledger)
			l, merged := k.current()
			theirs.Sum = merged
			if err := out.Encode(message{Sum: merged, Ledger: l}); err != nil {
				return err
			}
		}
		_, err := io.Copy(io.Discard, io.LimitReader(conn, maxMessage)) // it hangs up when it is done
		return err
	})
	k.mu.Lock()
	defer k.mu.Unlock()
	if err == nil {
		k.peers[to] = peer{answered: true, sum: theirs.Sum, held: theirs.Held}
	} else if ctx.Err() == nil {
		k.peers[to] = peer{retry: k.peers[to].retry.longer(k.host.Tick)}
	}
}

// others returns the other APs that are up, nearest first.
func (k *Keeper) others() []mesh.Member {
	self, all := k.host.Members()
	all = slices.DeleteFunc(all, func(m mesh.Member) bool { return !m.Up || m.ID == self })
	slices.SortFunc(all, func(a, b mesh.Member) int { return cmp.Or(cmp.Compare(a.Cost, b.Cost), cmp.Compare(a.ID, b.ID)) })
	return all
}

// talkTo talks to the APs that are up, and of which wanted holds when their turn comes.
func (k *Keeper) talkTo(ctx context.Context, take string, wanted func(p peer, sum string) bool) {
	var talking sync.WaitGroup
	slots := make(chan struct{}, maxTalks)
	for _, m := range k.others() {
		slots <- struct{}{}
		talking.Go(func() {
			k.mu.Lock()
			p, sum := k.peers[m.ID], k.sum
			k.mu.Unlock()
			if ctx.Err() == nil && p.retry.due() && wanted(p, sum) {
				k.talk(ctx, m.ID, take)
			}
			<-slots
		})
	}
	talking.Wait()
}

// tell brings the ledger to each AP that is not known to have it. An AP that
// starts, or is back from being down, is known for nothing.
func (k *Keeper) tell(ctx context.Context) {
	if _, sum := k.current(); sum == "" {
		return
	}
	up := k.others()
	k.mu.Lock()
	maps.DeleteFunc(k.peers, func(id mesh.ID, _ peer) bool {
		return !slices.ContainsFunc(up, func(m mesh.Member) bool { return m.ID == id })
	})
	k.mu.Unlock()
	k.talkTo(ctx, "", func(p peer, sum string) bool { return p.sum != sum })
}

// talkToAll waits only so long, for somebody is waiting in turn.
func (k *Keeper) talkToAll(ctx context.Context, take string) {
	ctx, cancel := context.WithTimeout(ctx, roundTime)
	defer cancel()
	k.talkTo(ctx, take, func(peer, string) bool { return true })
}

// fetchManifest takes it from the first of those APs that has it, unless it is here.
func (k *Keeper) fetchManifest(ctx context.Context, w Warm, from []mesh.Member) error {
	k.shelving.Lock()
	defer k.shelving.Unlock()
	s := k.shelf()
	if s.has(w.manifestName()) {
		return nil
	}
	for _, m := range from {
		err := k.host.Confer(ctx, m.ID, func(conn net.Conn) error {
			if err := json.NewEncoder(conn).Encode(message{Want: w.manifestName()}); err != nil {
				return err
			}
			return s.put(conn, func(digest string) (string, error) {
				if digest != w.Digest {
					return "", ErrUnknown
				}
				return w.manifestName(), nil
			})
		})
		if err == nil || errors.Is(err, errNoDisk) {
			return err
		}
	}
	return errors.New("no AP in reach has its list of files")
}
