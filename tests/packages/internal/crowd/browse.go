package main

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"meshcache/tests/internal/rig"
)

// browse makes each request on a new connection, from addresses that the machine
// has, and counts the outcomes. A rate of 0 is all at once.
func browse(first netip.Addr, visitors int, server, name string, requests, rate int) {
	var clients []*http.Client
	for addr := first; len(clients) < visitors; addr = addr.Next() {
		dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: addr.AsSlice()}, Timeout: patience}
		clients = append(clients, &http.Client{Timeout: 3 * patience, Transport: &http.Transport{
			DisableKeepAlives: true,
			DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
				return dialer.DialContext(ctx, network, server)
			},
		}})
	}
	var all sync.WaitGroup
	outcomes := make([]string, requests)
	for i := range requests {
		all.Go(func() {
			if rate > 0 {
				time.Sleep(time.Duration(i) * time.Second / time.Duration(rate))
			}
			outcomes[i] = outcome(rig.Content{Name: fmt.Sprint(name, i), Size: 2000}.Fetch(clients[i%visitors], "http://"+rig.WebName))
		})
	}
	all.Wait()
	counts := map[string]int{}
	for _, o := range outcomes {
		counts[o]++
	}
	fmt.Println(counts)
}

func outcome(cacheStatus string, err error) string {
	switch {
	case err != nil:
		return "failed"
	case cacheStatus == "":
		return "direct"
	case strings.Contains(cacheStatus, "detail=peer"):
		return "peer"
	case strings.Contains(cacheStatus, "; hit"):
		return "hit"
	}
	return "miss"
}
