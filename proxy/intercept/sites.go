package intercept

import (
	"context"
	"maps"
	"net"
	"net/netip"
	"slices"
	"time"
)

const (
	resolveInterval = 5 * time.Second
	// An address stays diverted long after DNS last gave it: visitors cache
	// answers, and a server's addresses often take turns.
	addressMemory    = 6 * time.Hour
	addressesPerHost = 64
)

// siteAddresses holds when each address of each host was last given by DNS.
type siteAddresses map[string]map[netip.Addr]time.Time

func (s siteAddresses) of(hosts []string) (addrs []netip.Addr) {
	for _, host := range hosts {
		addrs = slices.AppendSeq(addrs, maps.Keys(s[host]))
	}
	slices.SortFunc(addrs, netip.Addr.Compare)
	return slices.Compact(addrs)
}

// learn is only called with an answer, so a dead uplink forgets nothing.
func (s siteAddresses) learn(host string, addrs []netip.Addr, now time.Time) (news bool) {
	if s[host] == nil {
		s[host] = map[netip.Addr]time.Time{}
	}
	known := s[host]
	for _, addr := range addrs {
		_, old := known[addr.Unmap()]
		news, known[addr.Unmap()] = news || !old, now
	}
	oldestFirst := slices.SortedFunc(maps.Keys(known), func(a, b netip.Addr) int { return known[a].Compare(known[b]) })
	for _, addr := range oldestFirst {
		if len(known) > addressesPerHost || now.Sub(known[addr]) > addressMemory {
			delete(known, addr)
		}
	}
	return news
}

func (i *Interceptor) followSites(ctx context.Context) {
	for {
		i.mu.Lock()
		hosts := slices.Compact(slices.Sorted(slices.Values(slices.Concat(i.config.SiteHosts, i.config.ServerlessHosts))))
		maps.DeleteFunc(i.sites, func(host string, _ map[netip.Addr]time.Time) bool { return !slices.Contains(hosts, host) })
		i.mu.Unlock()
		for _, host := range hosts {
			i.lookUp(ctx, host)
		}
		select {
		case <-ctx.Done():
			return
		case <-i.resolve:
		case <-time.After(resolveInterval):
		}
	}
}

func (i *Interceptor) lookUp(ctx context.Context, host string) {
	ctx, cancel := context.WithTimeout(ctx, resolveInterval)
	defer cancel()
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return
	}
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.sites.learn(host, addrs, time.Now()) {
		signal(i.changed)
	}
}
