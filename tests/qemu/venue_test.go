//go:build system

// Package qemu tests the agent on the kernel's own 802.11s, with simulated radios.
package qemu

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
	"meshcache/tests/internal/vm"
	"meshcache/tests/qemu/internal/venue"
)

var batman = flag.Bool("batman", false, "route with batman-adv")

// patience only ever ends a test that is failing anyway.
const patience = 3 * time.Minute

// A site is a venue under test.
type site struct {
	*testing.T
	venue.Venue
	began   time.Time
	living  []int // the nodes whose agents run
	serials int
}

func boot(t *testing.T, topology vm.Topology, visitors ...int) *site {
	s := &site{T: t, began: time.Now()}
	config := vm.MeshConfig{Topology: topology, Clients: visitors, Batman: *batman}
	ctx, cancel := context.WithTimeout(t.Context(), 3*patience) // the first run downloads a kernel
	defer cancel()
	var err error
	s.Venue, err = venue.Boot(ctx, config, "")
	rig.Must(t, err)
	t.Cleanup(s.Close)
	for node := range topology.Nodes {
		s.living = append(s.living, node)
	}
	s.note("booted")
	return s
}

func (s *site) note(format string, args ...any) {
	s.Helper()
	s.Logf("%5.1fs  %s", time.Since(s.began).Seconds(), fmt.Sprintf(format, args...))
}

func (s *site) try(namespace, script string) (string, error) {
	ctx, cancel := context.WithTimeout(s.Context(), patience)
	defer cancel()
	return s.VM.Run(ctx, namespace, script)
}

func (s *site) sh(namespace, script string) string {
	s.Helper()
	output, err := s.try(namespace, script)
	rig.Must(s, err)
	return output
}

// eventually waits for a state.
func (s *site) eventually(what string, check func() error) {
	s.Helper()
	deadline, last := time.Now().Add(patience), ""
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			s.Fatalf("%s: %v\n%s", what, err, s.sh("", "tail -n 12 /nodes/*/log"))
		}
		if err.Error() != last {
			last = err.Error()
			s.note("  not yet: %s", last)
		}
		time.Sleep(time.Second) // the guest has better things to do
	}
	s.note("%s", what)
}

func differ(what string, got, want any) error {
	if fmt.Sprint(got) != fmt.Sprint(want) {
		return fmt.Errorf("%s: got %v, want %v", what, got, want)
	}
	return nil
}

// client makes every connection to one address, from inside a namespace.
func (s *site) client(namespace, addr string) *http.Client {
	return &http.Client{Timeout: 40 * time.Second, Transport: &http.Transport{
		DisableKeepAlives: true, DisableCompression: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return s.Dial(ctx, namespace, addr) },
	}}
}

func (s *site) get(node int, route string, into any) error {
	response, err := s.client(vm.Node(node), venue.StatusAddress).Get("http://" + venue.StatusAddress + "/api/v1/" + route)
	if err != nil {
		return fmt.Errorf("%s does not answer for %s", vm.Node(node), route)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		s.Fatalf("%s, %s: %s", vm.Node(node), route, response.Status)
	}
	return json.NewDecoder(response.Body).Decode(into)
}

// hops checks a node's distance to each member, in order of name.
func (s *site) hops(node int, want string) error {
	var status rig.Status
	if err := s.get(node, "status", &status); err != nil {
		return err
	}
	var got []string
	for _, m := range status.Mesh.Members {
		got = append(got, fmt.Sprint(strings.TrimPrefix(m.Name, "node"), ":", m.Hops))
	}
	return differ("hops from "+vm.Node(node), strings.Join(got, " "), want)
}

// fresh returns something that nobody has asked for.
func (s *site) fresh() rig.Content {
	s.serials++
	return rig.Content{Name: fmt.Sprintf("file-%03d", s.serials), Size: 100_000}
}

// download returns an error for a download over Wi-Fi with another Cache-Status.
// One that fails ends the test.
func (s *site) download(node int, content rig.Content, want string) error {
	s.Helper()
	status, err := content.Fetch(s.client(vm.Client(node), venue.WebAddress), venue.Web)
	rig.Must(s, err)
	if !strings.Contains(status, want) {
		return fmt.Errorf("the visitor of %s got %q, want %s", vm.Node(node), status, want)
	}
	return nil
}

type counters struct{ Local, External int }

// copies checks every node for an object: who has it, and with what counters.
func (s *site) copies(content rig.Content, want map[int]counters) error {
	got := map[int]counters{}
	for _, node := range s.living {
		var list struct {
			Objects []struct {
				URL string
				counters
			}
		}
		if err := s.get(node, "objects", &list); err != nil {
			return err
		}
		for _, object := range list.Objects {
			if object.URL == venue.Web+content.Path() {
				got[node] = object.counters
			}
		}
	}
	return differ("local and external counts of "+content.Name, got, want)
}
