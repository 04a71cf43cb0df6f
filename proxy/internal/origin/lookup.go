package origin

import (
	"context"
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	// An answer from DNS is used for lookupLife, and for agreedLife while visitors
	// dial one of its addresses: their own lookups then bear it out.
	lookupLife = 5 * time.Second
	agreedLife = 5 * time.Minute
	maxLookups = 512
	// An asker who has another way waits lookupPatience for DNS, and once that
	// has been in vain, only for silentPatience until DNS answers again.
	lookupPatience = 700 * time.Millisecond
	silentPatience = 20 * time.Millisecond
)

// A resolver shares lookups, and remembers them for a moment.
type resolver struct {
	mu     sync.Mutex
	names  map[string]*lookup
	silent time.Time // when DNS was last waited for in vain; zero once it has answered
}

type lookup struct {
	addrs   []netip.Addr
	err     error
	at      time.Time     // of addrs
	pending chan struct{} // nil unless a query is under way
}

// lookUp returns addresses that the caller must not change.
func (u *Uplink) lookUp(ctx context.Context, to Destination) ([]netip.Addr, error) {
	if addr, err := netip.ParseAddr(to.Host); err == nil {
		return []netip.Addr{addr.Unmap()}, nil
	}
	r := &u.resolver
	r.mu.Lock()
	l := r.entry(to.Host)
	age := time.Since(l.at)
	if age >= lookupLife && l.pending == nil {
		l.pending = make(chan struct{})
		go r.query(u.ctx, to.Host, l)
	}
	addrs, pending, patience := l.addrs, l.pending, silentPatience
	if time.Since(r.silent) > outageMemory {
		patience = lookupPatience + 2*u.RoundTrip()
	}
	r.mu.Unlock()
	if age < lookupLife || age < agreedLife && slices.Contains(addrs, to.Dialled) {
		return addrs, nil
	}
	var overdue <-chan time.Time
	if to.Replaceable {
		overdue = time.After(patience)
	}
	select {
	case <-pending:
		return r.result(l)
	case <-overdue:
		r.mu.Lock()
		defer r.mu.Unlock()
		r.silent = time.Now()
		return nil, errSlowLookup
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// entry needs r.mu. With the table full of queries, it is not remembered.
func (r *resolver) entry(host string) *lookup {
	if l := r.names[host]; l != nil {
		return l
	}
	if r.names == nil {
		r.names = map[string]*lookup{}
	}
	if len(r.names) == maxLookups {
		maps.DeleteFunc(r.names, func(_ string, l *lookup) bool { return l.pending == nil })
	}
	l := new(lookup)
	if len(r.names) < maxLookups {
		r.names[host] = l
	}
	return l
}

func (r *resolver) query(ctx context.Context, host string, l *lookup) {
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	for i, addr := range addrs {
		addrs[i] = addr.Unmap()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	failure, _ := errors.AsType[*net.DNSError](err)
	switch {
	case err == nil:
		l.addrs, l.at, r.silent = addrs, time.Now(), time.Time{}
	case failure != nil && failure.IsNotFound:
		l.addrs, l.at, r.silent = nil, time.Time{}, time.Time{}
	default:
		r.silent = time.Now()
	}
	l.err = err
	close(l.pending)
	l.pending = nil
}

func (r *resolver) result(l *lookup) ([]netip.Addr, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if l.err != nil {
		return nil, l.err
	}
	return l.addrs, nil
}

// DNSSilent reports whether DNS has lately failed, and not answered since.
func (u *Uplink) DNSSilent() bool {
	u.resolver.mu.Lock()
	defer u.resolver.mu.Unlock()
	return time.Since(u.resolver.silent) <= outageMemory
}
