//go:build system

package ndn

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"meshcache/ndnshim/forward"
	"meshcache/tests/internal/rig"
)

// keepRunning starts a command that ends with the test.
func keepRunning(t *testing.T, cmd *exec.Cmd) {
	rig.Must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // its context has killed it
}

func result[T any](t *testing.T, cmd *exec.Cmd) (r T) {
	t.Helper()
	out, err := cmd.Output()
	rig.Must(t, err)
	rig.Must(t, json.Unmarshal(out, &r))
	return r
}

func (a agent) tool(t *testing.T, verb, name, argument string) *exec.Cmd {
	return command(t, "node", "tools.mjs", verb, a.socket, name, argument)
}

func (a agent) nextHops(name string) int {
	routes := a.status().Routes
	if i := slices.IndexFunc(routes, func(r forward.RouteStatus) bool { return r.Prefix == name }); i >= 0 {
		return len(routes[i].NextHops)
	}
	return 0
}

// put serves random bytes from the first agent, and returns their digest once the
// last has a route.
func put(t *testing.T, chain [3]agent, size int, flags ...string) string {
	file, content := filepath.Join(t.TempDir(), "file"), make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	rig.Must(t, os.WriteFile(file, content, 0o600))
	keepRunning(t, command(t, rig.Binary(t, "meshcache-lab"), append([]string{"ndn", "put", prefix, file, "-quiet", "-socket", chain[0].socket}, flags...)...))
	rig.Eventually(t, "there is a route of two hops", func() bool { return distance(chain[2]) == 2 })
	digest := sha256.Sum256(content)
	return hex.EncodeToString(digest[:])
}

func TestThreeSyncMembersConverge(t *testing.T) {
	install(t)
	const group = "/expo/chat"
	chain, names := startChain(t), []string{"/a", "/b", "/c"}
	var inputs [3]io.Writer
	var outputs [3]*json.Decoder
	for i, a := range chain {
		member := a.tool(t, "sync", group, names[i][1:])
		var err error
		inputs[i], err = member.StdinPipe()
		rig.Must(t, err)
		output, err := member.StdoutPipe()
		rig.Must(t, err)
		outputs[i] = json.NewDecoder(output)
		keepRunning(t, member)
	}
	// An end's route to the far end shares a face with the one to the middle, but
	// nothing needs it: the middle passes each Interest on.
	for i, want := range []int{2, 3, 2} {
		rig.Eventually(t, "each member has a route to the next", func() bool { return chain[i].nextHops(group) == want })
	}
	// They publish in turn. A member that hears another just before its own Interest
	// is due leaves its news for the periodic one, which is off here.
	for speaker, input := range inputs {
		fmt.Fprintln(input)
		for i, output := range outputs {
			if i == speaker {
				continue
			}
			var heard string
			rig.Must(t, output.Decode(&heard))
			if heard != names[speaker] {
				t.Errorf("%s has heard of %s, want %s", names[i], heard, names[speaker])
			}
		}
	}
}

func TestTheManagementClientListsEverything(t *testing.T) {
	install(t)
	chain := startChain(t)
	put(t, chain, 1)
	want := []string{
		"registered fd cost 7 for 600000", "refused 501",
		"faces fd,internal,mesh", "query 1", "channels true",
		"rib 43", "fd origin 65 cost 7 flags 2 expires true", "mesh origin 128 cost 2 flags 1 expires false",
		"fib 43 of 43", "store 0 serves true",
		"/ /localhost/nfd/strategy/best-route", "/own /localhost/nfd/strategy/multicast",
	}
	if diff := cmp.Diff(want, result[[]string](t, chain[2].tool(t, "manage", "/own", prefix))); diff != "" {
		t.Error(diff)
	}
}

// No copy is kept, so that every fetch crosses both links.
func TestTenMegabytesCrossTwoHopsWithNoRetransmission(t *testing.T) {
	install(t)
	chain := startChain(t)
	const size = 10 << 20
	digest := put(t, chain, size, "-no-cache")
	type fetch struct {
		SHA256                 string
		Bytes, Retransmissions int
	}
	for _, window := range []string{"100", "0"} {
		if got := result[fetch](t, chain[2].tool(t, "pull", prefix, window)); got != (fetch{SHA256: digest}) {
			t.Errorf("NDNts with window %s: %+v", window, got)
		}
	}
	get := command(t, rig.Binary(t, "meshcache-lab"), "ndn", "get", prefix, "-json", "-lifetime", "1m", "-socket", chain[2].socket)
	if got := result[fetch](t, get); got != (fetch{Bytes: size}) {
		t.Errorf("ndn get: %+v", got)
	}
	for i, a := range chain {
		s := a.status()
		if s.LostDatagrams+s.Incomplete+s.QueueDrops+s.SendErrors > 0 || s.Tables.Stored > 0 || len(a.Status().Mesh.Members) != len(chain) {
			t.Errorf("agent %d has the members %v, and %+v", i, a.Status().Mesh.Members, s)
		}
	}
}
