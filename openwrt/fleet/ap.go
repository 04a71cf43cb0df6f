package fleet

import (
	"archive/tar"
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"
)

// Paths on an AP, which ap.sh knows too.
const (
	configPath = "/etc/config/meshcache"
	lockPath   = "/tmp/meshcache-venue.lock"
	undoPath   = "/etc/uci-defaults/00-meshcache-undo"
)

const (
	askTimeout = 20 * time.Second
	// jobTimeout allows for a package over several weak links, and slow flash.
	jobTimeout = 15 * time.Minute
	maxAnswer  = 2 << 20
)

var (
	//go:embed ap.sh
	jobScript string
	//go:embed undo.sh
	undoScript string
)

// An ap is an access point that has been reached. One goroutine at a time uses it.
type ap struct {
	login   *login
	address string
	key     ssh.PublicKey
	client  *ssh.Client // nil after the connection was lost
	entry   *entry

	boot, arch, format string // format is that of its packages: "ipk" or "apk"
	config             string
	status             *status // nil if the agent does not answer
	silence            error   // why not
}

func (a *ap) name() string {
	switch {
	case a.status != nil:
		return plain(a.status.Name)
	case a.entry != nil:
		return a.entry.name
	}
	return ""
}

func (a *ap) String() string { return label(a.name(), a.address) }

func label(name, address string) string {
	if name == "" {
		return shortAddress(address)
	}
	return name + " (" + shortAddress(address) + ")"
}

func shortAddress(address string) string {
	if host, port, _ := net.SplitHostPort(address); port == "22" {
		return host
	}
	return address
}

func sortByName(aps []*ap) {
	slices.SortFunc(aps, func(a, b *ap) int { return cmp.Or(cmp.Compare(a.name(), b.name()), cmp.Compare(a.address, b.address)) })
}

func labels(aps []*ap) string {
	var all []string
	for _, a := range aps {
		all = append(all, a.String())
	}
	return strings.Join(all, ", ")
}

func (a *ap) hangUp() {
	if a.client != nil {
		_ = a.client.Close()
		a.client = nil
	}
}

func (a *ap) connect(ctx context.Context) (err error) {
	if a.client == nil {
		a.client, err = a.login.dial(ctx, a.address, func(_ net.Addr, key ssh.PublicKey) error {
			if !sameKey(key, a.key) {
				return errors.New("another host has taken its address")
			}
			return nil
		})
	}
	return err
}

// A refusal is what a command said that ran, and failed.
type refusal string

func (r refusal) Error() string { return string(r) }

// A clipped buffer drops what an AP says beyond maxAnswer.
type clipped struct{ text []byte }

func (c *clipped) Write(p []byte) (int, error) {
	c.text = append(c.text, p[:min(len(p), maxAnswer-len(c.text))]...)
	return len(p), nil
}

// exec runs a shell command. After any error but a refusal, the next call connects anew.
func (a *ap) exec(ctx context.Context, timeout time.Duration, command string, input io.Reader) (string, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("no answer in %v", timeout))
	defer cancel()
	if err := a.connect(ctx); err != nil {
		return "", err
	}
	client := a.client
	defer context.AfterFunc(ctx, func() { _ = client.Close() })()
	var output, complaint clipped
	session, err := client.NewSession()
	if err == nil {
		defer session.Close()
		session.Stdin, session.Stdout, session.Stderr = input, &output, &complaint
		err = session.Run(command)
	}
	if exit, failed := errors.AsType[*ssh.ExitError](err); failed {
		return "", refusal(cmp.Or(plain(string(complaint.text)), fmt.Sprint("a command ended with ", exit.ExitStatus())))
	} else if err != nil {
		a.hangUp()
		return "", fmt.Errorf("the connection was lost: %w", cmp.Or(context.Cause(ctx), err))
	}
	return string(output.text), nil
}

func (a *ap) ask(ctx context.Context, command string) (string, error) {
	return a.exec(ctx, askTimeout, command, nil)
}

// A tree is the contents of files, by their paths.
type tree map[string][]byte

func (t tree) paths() []string { return slices.Sorted(maps.Keys(t)) }

// A job is one call of ap.sh, in a folder of its own in the AP's RAM.
type job struct{ dir string }

func newJob() job { return job{"/tmp/meshcache-venue-" + rand.Text()[:10]} }

// staged returns where the job has the file that is meant for a path.
func (j job) staged(path string) string { return j.dir + "/new" + path }

func (j job) run(ctx context.Context, a *ap, files tree, arguments ...string) error {
	var archive bytes.Buffer
	w := tar.NewWriter(&archive)
	var err error
	add := func(name string, content []byte) {
		headErr := w.WriteHeader(&tar.Header{Name: name, Mode: 0o600, Size: int64(len(content)), Format: tar.FormatGNU})
		_, bodyErr := w.Write(content)
		err = errors.Join(err, headErr, bodyErr)
	}
	for _, path := range files.paths() {
		add("new"+path, files[path])
	}
	add("paths", []byte(strings.Join(files.paths(), "\n")+"\n"))
	// A checkout on Windows may have changed the scripts' line ends.
	add("undo.sh", []byte(strings.ReplaceAll(undoScript, "\r", "")))
	add("ap.sh", []byte(strings.ReplaceAll(jobScript, "\r", ""))) // last, so that an upload which is cut runs nothing
	if err := errors.Join(err, w.Close()); err != nil {
		return err
	}
	command := fmt.Sprintf("mkdir -m 700 %[1]s || exit; cd %[1]s && tar -xf - && [ -f ap.sh ] && exec sh ap.sh %[2]s; rm -rf %[1]s; exit 1",
		j.dir, strings.Join(arguments, " "))
	_, err = a.exec(ctx, jobTimeout, command, &archive)
	return err
}
