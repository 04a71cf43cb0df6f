package api

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"meshcache/agent/internal/config"
)

// The owner's socket serves the API to root and to the user who runs the agent.
// They could read the token or kill the agent anyway, so they need no token, and
// the commands work without a config. The socket is abstract: it leaves no file
// behind, and neither a browser nor the proxy can be led to it.

// ownerSocket names the socket after the config file, which is all that an
// agent and a command are sure to share.
func ownerSocket(configPath string) string {
	path := cmp.Or(configPath, config.DefaultPath)
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved
	}
	return fmt.Sprintf("@meshcache-%.8x", sha256.Sum256([]byte(path)))
}

// ListenForOwner opens the owner's socket, and hangs up on anybody else.
func ListenForOwner(configPath string) (net.Listener, error) {
	l, err := net.Listen("unix", ownerSocket(configPath))
	if err != nil {
		return nil, err
	}
	return ownerListener{l}, nil
}

type ownerListener struct{ net.Listener }

func (l ownerListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		if caller, err := peerUser(conn); err == nil && owns(caller, os.Geteuid()) {
			return conn, nil
		}
		_ = conn.Close()
	}
}

func dialAsOwner(ctx context.Context, configPath string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "unix", ownerSocket(configPath))
	if err != nil {
		return nil, err
	}
	if agent, err := peerUser(conn); err != nil || !owns(os.Geteuid(), agent) {
		_ = conn.Close()
		return nil, errors.New("the agent is another user's")
	}
	return conn, nil
}

func owns(caller, agent int) bool { return caller == agent || caller == 0 }

func peerUser(conn net.Conn) (int, error) {
	raw, err := conn.(*net.UnixConn).SyscallConn()
	if err != nil {
		return 0, err
	}
	var peer *unix.Ucred
	closed := raw.Control(func(fd uintptr) { peer, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	if err := errors.Join(closed, err); err != nil {
		return 0, err
	}
	return int(peer.Uid), nil
}
