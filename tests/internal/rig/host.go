package rig

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"
)

// A Host is a network namespace. The nil Host is this machine, of which tests
// use only loopback.
type Host struct{ Name string }

var hostCount atomic.Int32

// NewHost makes a namespace with loopback up and no DNS.
func NewHost(t testing.TB, label string) *Host {
	t.Helper()
	h := &Host{fmt.Sprintf("mc%d-%d-%s", os.Getpid(), hostCount.Add(1), label)}
	(*Host)(nil).Sh(t, "ip netns add "+h.Name)
	t.Cleanup(func() {
		_ = exec.Command("ip", "netns", "del", h.Name).Run()
		_ = os.RemoveAll(h.etc(""))
	})
	Must(t, os.MkdirAll(h.etc(""), 0o755))
	h.setResolver(t, "127.0.0.1")
	h.SetHosts(t, "")
	h.Sh(t, "ip link set lo up; echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad")
	return h
}

func (h *Host) etc(name string) string { return filepath.Join("/etc/netns", h.Name, name) }

func (h *Host) setResolver(t testing.TB, address string) {
	t.Helper()
	Must(t, os.WriteFile(h.etc("resolv.conf"), []byte("nameserver "+address+"\n"), 0o644))
}

// SetHosts replaces the host's /etc/hosts, also for commands that are running.
func (h *Host) SetHosts(t testing.TB, lines string) {
	t.Helper()
	Must(t, os.WriteFile(h.etc("hosts"), []byte("127.0.0.1 localhost\n"+lines+"\n"), 0o644))
}

// Command prepares a program to run on the host. It dies with the test process.
func (h *Host) Command(program string, args ...string) *exec.Cmd {
	if h != nil {
		program, args = "ip", append([]string{"netns", "exec", h.Name, program}, args...)
	}
	cmd := exec.Command(program, args...)
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); !strings.HasSuffix(strings.ToLower(name), "_proxy") {
			cmd.Env = append(cmd.Env, variable)
		}
	}
	cmd.SysProcAttr = &unix.SysProcAttr{Pdeathsig: unix.SIGKILL}
	return cmd
}

// Sh runs a script that must succeed, and returns its output.
func (h *Host) Sh(t testing.TB, script string) string {
	t.Helper()
	output, err := h.Command("sh", "-ec", script).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, output)
	}
	return string(output)
}

// Cable joins two hosts by a veth pair, and sets both ends up.
func Cable(t testing.TB, a *Host, aEnd string, b *Host, bEnd string) {
	t.Helper()
	a.Sh(t, fmt.Sprintf("ip link add %s type veth peer name %s netns %s; ip link set %[1]s up; ip -n %[3]s link set %[2]s up", aEnd, bEnd, b.Name))
}

// within runs open on a thread that is in the host, so that the sockets which
// it opens belong there. The thread goes back before anything else runs on it.
func (h *Host) within(open func()) error {
	if h == nil {
		open()
		return nil
	}
	runtime.LockOSThread()
	home, err := os.Open("/proc/thread-self/ns/net")
	if err != nil {
		return err
	}
	defer home.Close()
	away, err := os.Open("/run/netns/" + h.Name)
	if err != nil {
		return err
	}
	defer away.Close()
	if err := unix.Setns(int(away.Fd()), unix.CLONE_NEWNET); err != nil {
		return err
	}
	open()
	if err := unix.Setns(int(home.Fd()), unix.CLONE_NEWNET); err != nil {
		return err
	}
	runtime.UnlockOSThread()
	return nil
}

// Listen listens on the host until the test ends.
func (h *Host) Listen(t testing.TB, address string) net.Listener {
	t.Helper()
	var (
		l   net.Listener
		err error
	)
	Must(t, h.within(func() { l, err = net.Listen("tcp", address) }))
	Must(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

// Dial connects from the host to an IP address and port.
func (h *Host) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	return h.DialWith(ctx, new(net.Dialer), network, address)
}

// DialWith is Dial with a dialer of the caller's.
func (h *Host) DialWith(ctx context.Context, dialer *net.Dialer, network, address string) (conn net.Conn, err error) {
	if failure := h.within(func() { conn, err = dialer.DialContext(ctx, network, address) }); failure != nil {
		return nil, failure
	}
	return conn, err
}

// Transport makes requests from the host. Every name is at the address given,
// or if that is "", URLs must have IP addresses.
func (h *Host) Transport(t testing.TB, address string) *http.Transport {
	transport := &http.Transport{
		DisableCompression: true, MaxIdleConnsPerHost: 64,
		DialContext: func(ctx context.Context, network, hostPort string) (net.Conn, error) {
			if _, port, _ := net.SplitHostPort(hostPort); address != "" {
				hostPort = net.JoinHostPort(address, port)
			}
			return h.Dial(ctx, network, hostPort)
		},
	}
	t.Cleanup(transport.CloseIdleConnections)
	return transport
}

// Serve serves HTTP on the host until the test ends, and returns the address.
func (h *Host) Serve(t testing.TB, address string, handler http.Handler) string {
	t.Helper()
	l, server := h.Listen(t, address), &http.Server{Handler: handler}
	go func() { _ = server.Serve(l) }()
	t.Cleanup(func() { _ = server.Close() })
	return l.Addr().String()
}
