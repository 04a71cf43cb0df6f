package intercept

import (
	"context"
	"encoding/binary"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/nftables"
	"golang.org/x/sys/unix"

	"meshcache/proxy/intercept/internal/frame"
)

const (
	drainInterval = 50 * time.Millisecond
	// handshakeTime is for a SYN that has just been diverted to become a request.
	handshakeTime = 500 * time.Millisecond
	// resetTime is for a visitor to answer a prod, and be reset.
	resetTime = 300 * time.Millisecond
)

// AwaitHandshakes waits briefly until no diverted connection is half open. Call
// it between StepAside and closing the listener, which would reset those.
func (i *Interceptor) AwaitHandshakes(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTime)
	defer cancel()
	if len(i.sockets()) > 0 {
		time.Sleep(drainInterval) // for a request to follow the last handshake
		await(ctx, func() bool { return !slices.ContainsFunc(i.sockets(), tcpSocket.halfOpen) })
	}
}

// AwaitDelivery waits until the visitors have all that the proxy has written. The
// kernel goes on sending after a socket is closed, and needs the rules for it. So
// do visitors who are being served by another AP through this one.
func (i *Interceptor) AwaitDelivery(ctx context.Context) {
	await(ctx, func() bool { return !slices.ContainsFunc(i.sockets(), tcpSocket.unfinished) && !i.hasBusyGuests() })
}

func await(ctx context.Context, holds func() bool) {
	for ctx.Err() == nil && !holds() {
		time.Sleep(drainInterval)
	}
}

func (i *Interceptor) hasBusyGuests() bool {
	i.kernel.Lock()
	defer i.kernel.Unlock()
	return len(i.firewall.shelf(nftables.TableFamilyBridge, busyGuests).keys()) > 0
}

// resetUnfinished leaves alone what has been delivered, since a reset makes some
// systems discard what they have not read yet.
func (i *Interceptor) resetUnfinished() {
	open, sockets := i.roaming.Open(), i.sockets()
	if len(open) == 0 && !slices.ContainsFunc(sockets, tcpSocket.unfinished) {
		return
	}
	unfinished := map[netip.AddrPort]bool{}
	for _, s := range sockets {
		unfinished[s.remote] = s.unfinished()
	}
	i.roaming.tracker.Abandon(slices.DeleteFunc(open, func(f frame.Flow) bool {
		abandon, exists := unfinished[f.Visitor]
		if !exists { // if its reset went amiss, the kernel now sends another
			i.roaming.Tell(f, frame.ACK, 0)
		}
		return !abandon
	}))
	time.Sleep(resetTime)
}

// A tcpSocket is a line of /proc/net/tcp. OpenWrt's kernel has no sock_diag.
type tcpSocket struct {
	local, remote netip.AddrPort
	state         uint64
	unacked       uint64 // bytes, of which a FIN is one
}

func (s tcpSocket) halfOpen() bool { return s.state == unix.BPF_TCP_SYN_RECV }

func (s tcpSocket) unfinished() bool {
	return s.unacked > 1 || s.state == unix.BPF_TCP_ESTABLISHED || s.state == unix.BPF_TCP_CLOSE_WAIT
}

// sockets returns the connections to the proxy's port.
func (i *Interceptor) sockets() (all []tcpSocket) {
	i.mu.Lock()
	port := i.config.Port
	i.mu.Unlock()
	for _, path := range [...]string{"/proc/net/tcp", "/proc/net/tcp6"} {
		table, _ := os.ReadFile(path) // the second is missing without IPv6
		for line := range strings.Lines(string(table)) {
			if s, ok := parseSocket(line); ok && s.local.Port() == port && s.state != unix.BPF_TCP_LISTEN {
				all = append(all, s)
			}
		}
	}
	return all
}

func parseSocket(line string) (s tcpSocket, ok bool) {
	fields := strings.Fields(line)
	if len(fields) < 5 {
		return s, false
	}
	ok = true
	number := func(digits string) uint64 {
		n, err := strconv.ParseUint(digits, 16, 32)
		ok = ok && err == nil
		return n
	}
	endpoint := func(text string) netip.AddrPort {
		words, port, _ := strings.Cut(text, ":")
		var address []byte
		for word := range slices.Chunk([]byte(words), 8) {
			address = binary.NativeEndian.AppendUint32(address, uint32(number(string(word))))
		}
		addr, valid := netip.AddrFromSlice(address)
		ok = ok && valid
		return netip.AddrPortFrom(addr.Unmap(), uint16(number(port)))
	}
	unacked, _, _ := strings.Cut(fields[4], ":")
	s = tcpSocket{endpoint(fields[1]), endpoint(fields[2]), number(fields[3]), number(unacked)}
	return s, ok
}
