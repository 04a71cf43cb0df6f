// Package vm boots Debian's kernel in QEMU, for tests that need what the host's
// kernel lacks: Wi-Fi above all. It needs no KVM, and the guest can
// reach nothing outside itself.
//
// The host needs apt, dpkg, kmod, cpio, and the board's qemu-system.
package vm

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"meshcache/lab/ports"
	"meshcache/tests/internal/vm/control"
)

// Config describes a machine. The zero value is a PC with busybox, ip and iw.
type Config struct {
	Board    Board
	MemoryMB int               // default 512
	Modules  []string          // to load, each a name and any options
	Tools    []string          // further programs from Debian's iproute2, hostapd and wpasupplicant
	Programs map[string]string // Go main packages to build, by the name of the command
	Files    map[string]string // host paths, by path in the guest
}

// A VM is a running machine. It is safe for concurrent use.
type VM struct {
	dir     string
	control string
	release func() // of the control port
	qemu    *exec.Cmd
	exited  chan struct{}

	mu       sync.Mutex
	forwards []net.Listener
}

// Boot returns when the machine takes commands. ctx bounds only that wait.
func Boot(ctx context.Context, config Config) (_ *VM, err error) {
	if config.Board.qemu == nil {
		config.Board = PC
	}
	t, err := fetch(ctx, config.Board)
	if err != nil {
		return nil, err
	}
	v := &VM{exited: make(chan struct{})}
	v.dir, err = os.MkdirTemp("", "meshcache-vm-")
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = fmt.Errorf("%w\n%s", err, v.Console())
			v.Close()
		}
	}()
	initramfs, err := buildInitramfs(ctx, t, config, v.dir)
	if err != nil {
		return nil, err
	}
	if err := v.start(config, t.kernel, initramfs); err != nil {
		return nil, err
	}
	for !strings.Contains(v.Console(), "guest is ready") {
		select {
		case <-time.After(50 * time.Millisecond):
		case <-v.exited:
			return nil, errors.New("QEMU ended before the guest was ready")
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return v, nil
}

func (v *VM) start(config Config, kernel, initramfs string) error {
	port, release, err := ports.Reserve()
	if err != nil {
		return err
	}
	v.control, v.release = fmt.Sprint("127.0.0.2:", port), release
	console, err := os.Create(filepath.Join(v.dir, "console"))
	if err != nil {
		return err
	}
	defer console.Close()

	args := slices.Concat(config.Board.qemu, []string{
		"-m", strconv.Itoa(cmp.Or(config.MemoryMB, 512)), "-nodefaults", "-display", "none", "-serial", "stdio", "-no-reboot",
		"-kernel", kernel, "-initrd", initramfs,
		// On a busy host the kernel would give up the TSC, for a clock that is slow to read.
		"-append", "console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests no_timer_check tsc=reliable",
		"-netdev", fmt.Sprintf("user,id=host,restrict=on,hostfwd=tcp:%s-:%d", v.control, control.Port),
		"-device", "virtio-net-pci,netdev=host,romfile=",
	})
	qemu := exec.Command(args[0], args[1:]...)
	qemu.Stdout, qemu.Stderr = console, console
	qemu.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := qemu.Start(); err != nil {
		return err
	}
	v.qemu = qemu
	go func() {
		_ = qemu.Wait() // the console tells why
		close(v.exited)
	}()
	return nil
}

// Close pulls the plug.
func (v *VM) Close() {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, listener := range v.forwards {
		listener.Close()
	}
	if v.qemu != nil {
		_ = v.qemu.Process.Kill() // fails only if it has ended
		<-v.exited
	}
	if v.release != nil {
		v.release()
	}
	os.RemoveAll(v.dir)
}

// Exited is closed when QEMU has ended.
func (v *VM) Exited() <-chan struct{} { return v.exited }

// Console returns what the kernel, the guest and QEMU have printed.
func (v *VM) Console() string {
	text, _ := os.ReadFile(filepath.Join(v.dir, "console"))
	return string(text)
}

func (v *VM) request(ctx context.Context, request control.Request) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", v.control)
	if err != nil {
		return nil, err
	}
	if err := json.NewEncoder(conn).Encode(request); err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// Run runs a shell script in a network namespace, or outside any if that is
// empty, and returns its output. The script stops at the first failure. What it
// leaves running must have its output redirected.
func (v *VM) Run(ctx context.Context, namespace, script string) (string, error) {
	conn, err := v.request(ctx, control.Request{Namespace: namespace, Script: script})
	if err != nil {
		return "", err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	var result control.Result
	if err := json.NewDecoder(conn).Decode(&result); err != nil {
		return "", fmt.Errorf("%s: %w", script, cmp.Or(ctx.Err(), err))
	}
	if result.Error != "" {
		return result.Output, fmt.Errorf("%s: %s\n%s", script, result.Error, result.Output)
	}
	return result.Output, nil
}

// Dial connects to a TCP address from inside a namespace. A refusal shows as an
// early end of the stream.
func (v *VM) Dial(ctx context.Context, namespace, addr string) (net.Conn, error) {
	return v.request(ctx, control.Request{Namespace: namespace, Dial: addr})
}

// Forward returns an address on the host's loopback that leads to Dial.
func (v *VM) Forward(namespace, addr string) (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.forwards = append(v.forwards, listener)
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			if guest, err := v.Dial(context.Background(), namespace, addr); err == nil {
				go control.Splice(conn, conn, guest)
			} else {
				conn.Close()
			}
		}
	}()
	return listener.Addr().String(), nil
}
