// Package ports finds ports for servers on loopback that must be told theirs
// before they start.
//
// A port that the kernel chose will not do: once let go, or on another address,
// any outgoing connection may take it. These lie outside the kernel's range.
package ports

import (
	"fmt"
	"net"
	"os"
	"sync/atomic"
)

const (
	// Whoever has a port on this address has it on the rest of loopback.
	claimAddress = "127.0.0.254"
	first, last  = 10000, 65535
)

// tried moves on, so that a port just released is not the next to be reserved.
var tried atomic.Uint32

// Reserve returns a port that is the caller's until release, for TCP and UDP.
// It holds on every loopback address but 127.0.0.1, which other programs use.
func Reserve() (port uint16, release func(), err error) {
	low, high := ephemeral()
	for range last - first + 1 {
		port := first + (uint32(os.Getpid())*64+tried.Add(1))%(last-first+1)
		if port >= low && port <= high {
			continue
		}
		if release, err = claim(fmt.Sprint(claimAddress, ":", port)); err == nil {
			return uint16(port), release, nil
		}
	}
	return 0, nil, fmt.Errorf("no port is free on loopback: %w", err)
}

// ephemeral returns the range that the kernel picks from. If that leaves
// nothing, its default has to do.
func ephemeral() (low, high uint32) {
	text, _ := os.ReadFile("/proc/sys/net/ipv4/ip_local_port_range")
	if _, err := fmt.Sscan(string(text), &low, &high); err != nil || low <= first && high >= last {
		return 32768, 60999
	}
	return low, high
}

func claim(address string) (release func(), err error) {
	tcp, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	udp, err := net.ListenPacket("udp", address)
	if err != nil {
		tcp.Close()
		return nil, err
	}
	return func() {
		udp.Close()
		tcp.Close()
	}, nil
}
