//go:build system

// Package qemu tests the mesh on the kernel's own 802.11s, with simulated radios,
// and on cable.
package qemu

import (
	"context"
	"flag"
	"fmt"
	"io"
	"net/http"
	"testing"
	"time"

	"meshcache/tests/internal/vm"
)

var (
	batman = flag.Bool("batman", false, "route with batman-adv")
	malta  = flag.Bool("malta", false, "emulate a MIPS board")
)

// A venue is a machine with meshnode on every node. meshnode numbers members by
// their address, which is one more than their index.
type venue struct {
	*testing.T
	ctx     context.Context
	machine *vm.VM
	urls    []string
	began   time.Time
}

func newVenue(t *testing.T) *venue {
	ctx, cancel := context.WithTimeout(t.Context(), 6*time.Minute) // the first run downloads a kernel
	t.Cleanup(cancel)
	return &venue{T: t, ctx: ctx, began: time.Now()}
}

func machineConfig(modules ...string) vm.Config {
	config := vm.Config{Modules: modules, Programs: map[string]string{"meshnode": "meshcache/tests/internal/meshnode"}}
	if *malta {
		config.Board, config.MemoryMB = vm.Malta, 256
	}
	return config
}

func (v *venue) adopt(machine *vm.VM, err error) {
	v.Helper()
	if err != nil {
		v.Fatal(err)
	}
	v.machine = machine
	v.Cleanup(machine.Close)
	v.Logf("%5.1fs  booted", time.Since(v.began).Seconds())
}

// start must be called for the nodes in order.
func (v *venue) start(node int, flags string) {
	v.run(vm.Node(node), fmt.Sprintf("meshnode %s > /tmp/node%d.log 2>&1 & echo $! > /tmp/node%[2]d.pid", flags, node))
	addr, err := v.machine.Forward(vm.Node(node), "127.0.0.1:8090")
	if err != nil {
		v.Fatal(err)
	}
	v.urls = append(v.urls, "http://"+addr+"/")
}

func (v *venue) run(namespace, script string) string {
	v.Helper()
	output, err := v.machine.Run(v.ctx, namespace, script)
	if err != nil {
		v.Fatal(err)
	}
	return output
}

func (v *venue) ask(node int, question string) string {
	client := http.Client{Timeout: 30 * time.Second}
	response, err := client.Get(v.urls[node] + question)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	answer, _ := io.ReadAll(response.Body) // a short one will not match
	return string(answer)
}

func (v *venue) expect(node int, question, want string) {
	v.Helper()
	deadline := time.Now().Add(90 * time.Second)
	for got := v.ask(node, question); got != want; got = v.ask(node, question) {
		if time.Now().After(deadline) {
			v.Fatalf("node %d, %s: got %s, want %s\n%s\n%s", node, question, got, want, v.ask(node, "all"),
				v.run(vm.Node(node), fmt.Sprintf("cat /tmp/node%d.log; iw dev mesh0 mpath dump || true", node)))
		}
		time.Sleep(250 * time.Millisecond)
	}
	v.Logf("%5.1fs  node %d, %s: %s", time.Since(v.began).Seconds(), node, question, want)
}
