// Command up boots an 802.11s mesh of agents in QEMU, and leaves it up until it
// is interrupted.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"os"
	"os/signal"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"meshcache/tests/internal/vm"
	"meshcache/tests/qemu/internal/venue"
)

const bootLimit = 20 * time.Minute

func main() {
	topology := flag.String("topology", "chain:5", "chain:N, ring:N, grid:ROWSxCOLUMNS, or links such as 0-1,1-2,1-3; node 0 has the uplink")
	visitors := flag.String("visitors", "", "`nodes` that get an AP interface and a visitor, such as 2,4 (default the first and the last)")
	config := flag.String("config", "", "UCI `file` to append to the config of every node")
	batman := flag.Bool("batman", false, "route with batman-adv")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	mesh, err := parseMesh(*topology, *visitors)
	if flag.NArg() > 0 {
		err = fmt.Errorf("%q is not a flag; see -h", flag.Arg(0))
	}
	var extra []byte
	if err == nil && *config != "" {
		extra, err = os.ReadFile(*config)
	}
	if err == nil {
		mesh.Batman = *batman
		err = run(ctx, mesh, strings.TrimPrefix(string(extra), "\ufeff"))
	}
	if err != nil && ctx.Err() == nil {
		fmt.Fprintln(os.Stderr, "up:", err)
		os.Exit(1)
	}
	stop()
}

func parseMesh(topology, visitors string) (mesh vm.MeshConfig, err error) {
	mesh.Topology, err = vm.ParseTopology(topology)
	if err != nil {
		return mesh, err
	}
	last := mesh.Topology.Nodes - 1
	for word := range strings.SplitSeq(cmp.Or(visitors, fmt.Sprint("0,", last)), ",") {
		node, err := strconv.Atoi(strings.TrimSpace(word))
		if err != nil || node < 0 || node > last {
			return mesh, fmt.Errorf("-visitors: %q is not a node; they are numbered from 0 to %d", word, last)
		}
		mesh.Clients = append(mesh.Clients, node)
	}
	slices.Sort(mesh.Clients)
	mesh.Clients = slices.Compact(mesh.Clients)
	return mesh, nil
}

func run(ctx context.Context, mesh vm.MeshConfig, extra string) error {
	fmt.Fprintf(os.Stderr, "Booting %d nodes. The first run also downloads a kernel.\n", mesh.Topology.Nodes)
	booting, cancel := context.WithTimeout(ctx, bootLimit)
	defer cancel()
	v, err := venue.Boot(booting, mesh, extra)
	if err != nil {
		return err
	}
	defer v.Close()

	fmt.Println("Status pages:")
	for node := range mesh.Topology.Nodes {
		addr, err := v.Forward(vm.Node(node), venue.StatusAddress)
		if err == nil {
			err = awaitAgent(booting, addr)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", vm.Node(node), err)
		}
		fmt.Printf("  %-7s http://%s/\n", vm.Node(node), addr)
	}
	fmt.Println("Requests as a visitor on Wi-Fi, for /SIZE/ANY-NAME:")
	for _, node := range mesh.Clients {
		addr, err := v.Forward(vm.Client(node), venue.WebAddress)
		if err != nil {
			return err
		}
		fmt.Printf("  %-7s curl -sS -D - -o /dev/null --noproxy '*' --connect-to ::%s %s/200000/map\n", vm.Node(node), addr, venue.Web)
	}
	fmt.Println("Ctrl-C ends it.")
	select {
	case <-ctx.Done():
		return nil
	case <-v.Exited():
		time.Sleep(100 * time.Millisecond) // Ctrl-C reaches QEMU too, and perhaps first
		return errors.New("QEMU has ended\n" + v.Console())
	}
}

func awaitAgent(ctx context.Context, addr string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+addr+"/healthz", nil)
	for err == nil {
		if response, err := http.DefaultClient.Do(request); err == nil {
			return response.Body.Close()
		}
		time.Sleep(250 * time.Millisecond)
		err = ctx.Err()
	}
	return err
}
