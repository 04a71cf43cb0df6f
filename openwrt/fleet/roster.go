package fleet

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"slices"
	"strings"
	"sync"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"meshcache/openwrt/uci"
)

// A roster lists the APs that have been trusted, in the form of ssh's known_hosts
// with each one's name as the comment. An AP is known by its key, since DHCP may
// give it another address, and its address to another AP.
type roster struct {
	path string

	mu       sync.Mutex
	comments []string
	entries  []*entry
}

type entry struct {
	address string // host:port, where it was last reached
	key     ssh.PublicKey
	name    string
	revoked bool // it is lost, and must be told nothing
	reached bool // in this run
}

func readRoster(path string) (*roster, error) {
	file, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	return parseRoster(path, file)
}

func parseRoster(path string, file []byte) (*roster, error) {
	text, err := uci.Decode(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	r := &roster{path: path}
	for i, line := range strings.Split(text, "\n") {
		switch line = strings.TrimSpace(line); {
		case line == "":
		case line[0] == '#':
			r.comments = append(r.comments, line)
		default:
			e, ok := parseEntry(line)
			if !ok {
				return nil, fmt.Errorf("%s:%d: expected an address, a host key and a name, perhaps after @revoked; mend or remove the line", path, i+1)
			}
			r.entries = append(r.entries, e)
		}
	}
	return r, nil
}

func parseEntry(line string) (*entry, bool) {
	e, fields := new(entry), strings.Fields(line)
	if len(fields) > 0 && strings.EqualFold(fields[0], "@revoked") {
		e.revoked, fields = true, fields[1:]
	}
	if len(fields) < 3 || strings.ContainsAny(fields[0], "@|*?!,#") {
		return nil, false
	}
	key, _, _, _, err := ssh.ParseAuthorizedKey([]byte(fields[1] + " " + fields[2]))
	e.address, e.key, e.name = withPort(fields[0], 22), key, strings.Join(fields[3:], " ")
	return e, err == nil
}

func withPort(address string, port int) string {
	if _, _, err := net.SplitHostPort(address); err == nil {
		return address
	}
	return net.JoinHostPort(strings.Trim(address, "[]"), fmt.Sprint(port))
}

func sameKey(a, b ssh.PublicKey) bool { return bytes.Equal(a.Marshal(), b.Marshal()) }

// A standing is what the roster says of a host key.
type standing int

const (
	stranger standing = iota
	trusted
	revoked
	changed // another key is listed at its address
)

func (r *roster) judge(address string, key ssh.PublicKey) standing {
	r.mu.Lock()
	defer r.mu.Unlock()
	verdict := stranger
	for _, e := range r.entries {
		switch same := sameKey(e.key, key); {
		case same && e.revoked:
			return revoked
		case same:
			verdict = trusted
		case e.address == address && !e.revoked && verdict == stranger:
			verdict = changed
		}
	}
	return verdict
}

func (r *roster) revokedAt(address string) bool {
	return slices.ContainsFunc(r.entries, func(e *entry) bool { return e.revoked && e.address == address })
}

// note records an AP that was reached. A name of "" leaves the former one.
func (r *roster) note(address string, key ssh.PublicKey, name string) *entry {
	r.mu.Lock()
	defer r.mu.Unlock()
	// APs that were restored from one backup share a key, so the address counts first.
	at := slices.IndexFunc(r.entries, func(e *entry) bool { return sameKey(e.key, key) && e.address == address })
	if at < 0 {
		at = slices.IndexFunc(r.entries, func(e *entry) bool { return sameKey(e.key, key) && !e.reached })
	}
	if at < 0 {
		at, r.entries = len(r.entries), append(r.entries, &entry{key: key})
	}
	e := r.entries[at]
	e.address, e.reached = address, true
	if name != "" {
		e.name = listedName(name)
	}
	return e
}

func listedName(name string) string { return strings.Join(strings.Fields(plain(name)), " ") }

func (r *roster) format() []byte {
	var text []byte
	for _, comment := range r.comments {
		text = fmt.Appendln(text, comment)
	}
	for _, e := range r.entries {
		if e.revoked {
			text = append(text, "@revoked "...)
		}
		text = fmt.Appendln(text, strings.TrimSpace(knownhosts.Line([]string{e.address}, e.key)+" "+e.name))
	}
	return text
}

func (r *roster) save() error {
	text := r.format()
	if former, _ := os.ReadFile(r.path); bytes.Equal(former, text) {
		return nil
	}
	if err := os.WriteFile(r.path+".new", text, 0o600); err != nil {
		return fmt.Errorf("cannot keep the APs' host keys: %w", err)
	}
	return os.Rename(r.path+".new", r.path)
}
