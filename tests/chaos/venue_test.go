//go:build system

package chaos

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

var seed = flag.Uint64("seed", 1, "of the faults and the requests")

const (
	web    = "http://" + rig.WebName
	config = `option listen 127.0.0.1:3128
		option disk_size 40M
		option memory_size 1M
	config intercept
		list interface ap0
	config mesh
		option key 8f1c0a7be2d94c35a6f07e1b52c8d3946a0be7f1c25d8e3470b9a6c1f2e3d4b5`
	// hang is how long a request may take before it counts as one.
	hang = time.Minute
)

var (
	machine *rig.Host
	pinned  = []rig.Content{{Name: "agenda", Size: 900}, {Name: "film", Size: 2<<20 + 5}}
)

// A node is an AP with its cache on a stick: a tmpfs that is bound onto mount.
type node struct {
	*rig.AP
	agent        *rig.Agent
	stick, mount string
	visitor      *http.Client
	// operator is on loopback. It has no share of the disk to keep to, so the
	// store never stops writing.
	operator *http.Client
	status   *http.Transport
}

type venue struct {
	*rig.Venue
	t      *testing.T
	origin *origin
	nodes  []*node

	whole, cut atomic.Int64
}

func newVenue(t *testing.T) *venue {
	v := &venue{Venue: rig.NewVenue(t), t: t, origin: &origin{dice: newDice(0)}}
	v.Web.Serve(t, ":80", v.origin)
	// What is mounted below a shared mount shows in the agents' namespaces too.
	base := t.TempDir()
	machine.Sh(t, fmt.Sprintf("mount -t tmpfs tmpfs %s; mount --make-shared %[1]s", base))
	t.Cleanup(func() { machine.Sh(t, "umount -l "+base) })
	for i := range 3 {
		n := &node{AP: v.AddBridgedAP(), stick: fmt.Sprint(base, "/stick", i), mount: fmt.Sprint(base, "/mount", i)}
		machine.Sh(t, fmt.Sprintf("mkdir %s %s; mount -t tmpfs -o size=64m tmpfs %[1]s; mount --bind %[1]s %[2]s", n.stick, n.mount))
		n.agent = rig.StartAgent(t, n.Host, "option cache_dir "+n.mount+"/cache\n"+config)
		n.visitor = &http.Client{Transport: n.Visitor.Transport(t, rig.WebAddress)}
		explicit := n.Transport(t, "")
		explicit.Proxy = http.ProxyURL(&url.URL{Host: "127.0.0.1:3128"})
		n.operator, n.status = &http.Client{Transport: explicit}, n.Transport(t, "")
		v.nodes = append(v.nodes, n)
	}
	v.awaitHealth()
	list := filepath.Join(t.TempDir(), "list")
	rig.Must(t, os.WriteFile(list, []byte(web+pinned[0].Path()+"\n"+web+pinned[1].Path()), 0o600))
	v.nodes[0].Sh(t, fmt.Sprint(rig.Binary(t, "meshcache"), " warm -all -pin -config ", v.nodes[0].agent.ConfigPath, " ", list))
	return v
}

func (v *venue) awaitHealth() {
	v.t.Helper()
	for i, n := range v.nodes {
		rig.Eventually(v.t, fmt.Sprint("node ", i, " is well"), func() bool {
			s := n.agent.Status()
			return s.Store.OnDisk && s.Store.Problem == "" && len(s.Mesh.Members) == len(v.nodes) && len(s.Intercept.Ports) == 1
		})
	}
}

// visit returns an error for a response that is visibly incomplete, and fails
// the test for one that is wrong or hangs.
func (v *venue) visit(client *http.Client, o object, from, to int64) error {
	ctx, cancel := context.WithTimeout(context.Background(), hang)
	defer cancel()
	request, _ := http.NewRequestWithContext(ctx, http.MethodGet, web+o.path(), nil)
	if to > 0 {
		request.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", from, to-1))
	}
	response, err := client.Do(request)
	if err == nil {
		err = check(response, o, from, to)
		_ = response.Body.Close()
		if response.Header.Get("Via") == "" {
			client.CloseIdleConnections() // made while the agent was down, and so direct for good
		}
	}
	if _, wrong := errors.AsType[*rig.WrongByte](err); wrong || errors.Is(err, context.DeadlineExceeded) {
		v.t.Errorf("object %d, bytes %d to %d: %v; %+v", o, from, to, err, response)
	}
	return err
}

func check(response *http.Response, o object, from, to int64) error {
	c := o.content(response.Header.Get("X-Version"))
	switch response.StatusCode {
	case http.StatusOK:
		from, to = 0, c.Size
	case http.StatusPartialContent:
	default:
		return errors.New(response.Status)
	}
	n, err := c.Check(response.Body, from)
	if err == nil && n != to-from {
		return &rig.WrongByte{Content: c, After: from + n}
	}
	return err
}

// browse keeps visitors busy at every AP, until the function returned is called.
func (v *venue) browse(pause time.Duration) (stop func()) {
	var visitors sync.WaitGroup
	ctx, cancel := context.WithCancel(context.Background())
	for i := range 3 * len(v.nodes) {
		n, d := v.nodes[i%len(v.nodes)], newDice(uint64(100+i))
		client := n.visitor
		if i < len(v.nodes) {
			client = n.operator
		}
		visitors.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(pause) {
				o, from, to := object(d.roll(1+d.roll(objects))), 0, 0
				if size := int(o.content("").Size); d.roll(3) == 0 {
					from = d.roll(size)
					to = from + 1 + d.roll(size-from)
				}
				if v.visit(client, o, int64(from), int64(to)) == nil {
					v.whole.Add(1)
				} else {
					v.cut.Add(1)
					time.Sleep(10 * time.Millisecond)
				}
			}
		})
	}
	return func() {
		cancel()
		visitors.Wait()
	}
}

// wantRecovered checks that nothing needs a hand.
func (v *venue) wantRecovered() {
	v.origin.hostile.Store(false)
	v.awaitHealth()
	for i, n := range v.nodes {
		n.visitor.CloseIdleConnections()
		for _, c := range pinned {
			if status, err := c.Fetch(n.visitor, web); err != nil || !strings.Contains(status, "; hit") {
				v.t.Errorf("node %d has lost pinned %s: %q, %v", i, c.Name, status, err)
			}
		}
		fresh := rig.Content{Name: fmt.Sprint("afterwards", i), Size: 2 << 20}
		_, _ = fresh.Fetch(n.operator, web)
		if status, err := fresh.Fetch(n.visitor, web); err != nil || !strings.Contains(status, "; hit") {
			v.t.Errorf("node %d no longer caches: %q, %v", i, status, err)
		}
		v.wantEveryObject(i, n)
	}
	v.t.Logf("%d responses were whole and right, and %d visibly failed", v.whole.Load(), v.cut.Load())
	if v.whole.Load() < 100 {
		v.t.Error("too few to tell anything")
	}
}

// wantEveryObject lets a few downloads be cut, once: a copy that lacks a slice
// learns only there that its version has gone.
func (v *venue) wantEveryObject(index int, n *node) {
	o := object(-1)
	rig.AtLeast(v.t, objects*96/100, objects, fmt.Sprint("node ", index, " sends an object whole"), func() error {
		o++
		err := v.visit(n.visitor, o, 0, 0)
		if err != nil && (v.origin.versions[o].Load() == 0 || v.visit(n.visitor, o, 0, 0) != nil) {
			v.t.Errorf("node %d, object %d: %v, and no change of version explains it", index, o, err)
		}
		return err
	})
}
