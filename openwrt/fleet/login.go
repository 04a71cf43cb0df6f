package fleet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"
	"golang.org/x/crypto/ssh/knownhosts"
)

const (
	connectTimeout = 8 * time.Second
	// loginTimeout allows for a busy MIPS core, and for a password to be typed.
	loginTimeout = time.Minute
)

// A login holds the ways to prove that this is the organiser. None of them is
// used before the AP's host key has been accepted.
type login struct {
	keys      []ssh.Signer
	password  func() (string, error)
	userHosts ssh.HostKeyCallback // the user's own known_hosts; nil if there is none
}

func newLogin(r *run) (*login, error) {
	password, err := r.rootPassword()
	if err != nil {
		return nil, err
	}
	l := &login{password: sync.OnceValues(func() (string, error) {
		if known := cmp.Or(r.Password, password); known != "" || !r.canAsk() {
			return known, nil
		}
		typed, err := r.askSecret("The APs' root password")
		return string(typed), err
	})}
	if r.Identity != "" {
		key, err := r.readIdentity()
		if err != nil {
			return nil, err
		}
		l.keys = append(l.keys, key)
	}
	l.keys = append(l.keys, keysOfAgent()...)
	if home, err := os.UserHomeDir(); err == nil {
		for _, name := range []string{"id_ed25519", "id_ecdsa", "id_rsa"} {
			file, _ := os.ReadFile(filepath.Join(home, ".ssh", name))
			if key, err := ssh.ParsePrivateKey(file); err == nil {
				l.keys = append(l.keys, key)
			}
		}
		l.userHosts, _ = knownhosts.New(filepath.Join(home, ".ssh", "known_hosts"))
	}
	return l, nil
}

func (r *run) readIdentity() (ssh.Signer, error) {
	file, err := os.ReadFile(r.Identity)
	if err != nil {
		return nil, fmt.Errorf("-identity: %w", err)
	}
	key, err := ssh.ParsePrivateKey(file)
	if _, locked := errors.AsType[*ssh.PassphraseMissingError](err); locked && r.canAsk() {
		passphrase, _ := r.askSecret("The passphrase of " + r.Identity)
		key, err = ssh.ParsePrivateKeyWithPassphrase(file, passphrase)
	}
	if err != nil {
		return nil, fmt.Errorf("-identity: %s cannot be used (%w); name a private key in OpenSSH's form, or load it with ssh-add", r.Identity, err)
	}
	return key, nil
}

// keysOfAgent leaves its connection open, for the keys sign through it.
func keysOfAgent() []ssh.Signer {
	var (
		conn io.ReadWriter
		err  error
	)
	if runtime.GOOS == "windows" {
		conn, err = os.OpenFile(`\\.\pipe\openssh-ssh-agent`, os.O_RDWR, 0)
	} else {
		conn, err = net.Dial("unix", os.Getenv("SSH_AUTH_SOCK"))
	}
	if err != nil {
		return nil
	}
	keys, _ := agent.NewClient(conn).Signers()
	return keys
}

// dial logs in as root, if trust has nothing against the host's key.
func (l *login) dial(ctx context.Context, address string, trust func(net.Addr, ssh.PublicKey) error) (*ssh.Client, error) {
	conn, err := (&net.Dialer{Timeout: connectTimeout}).DialContext(ctx, "tcp", address)
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		return nil, failure.Err // the caller names the address
	} else if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	_ = conn.SetDeadline(time.Now().Add(loginTimeout))
	c, channels, requests, err := ssh.NewClientConn(conn, address, &ssh.ClientConfig{
		User: "root",
		Auth: []ssh.AuthMethod{ssh.PublicKeys(l.keys...), ssh.PasswordCallback(l.password)},
		// OpenSSH's order, so that the key is the one in the user's known_hosts.
		HostKeyAlgorithms: []string{ssh.KeyAlgoED25519, ssh.KeyAlgoECDSA256, ssh.KeyAlgoECDSA384, ssh.KeyAlgoECDSA521, ssh.KeyAlgoRSASHA256},
		HostKeyCallback:   func(_ string, remote net.Addr, key ssh.PublicKey) error { return trust(remote, key) },
	})
	switch {
	case err != nil && strings.Contains(err.Error(), "unable to authenticate"):
		return nil, errors.New("it refuses the login; name a key with -identity, or set MESHCACHE_ROOT_PASSWORD")
	case err != nil:
		return nil, cmp.Or(errors.Unwrap(err), err)
	}
	_ = conn.SetDeadline(time.Time{})
	return ssh.NewClient(c, channels, requests), nil
}
