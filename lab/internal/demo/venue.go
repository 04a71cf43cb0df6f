package demo

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"meshcache/agent"
	"meshcache/lab/ports"
)

const startTime = 30 * time.Second

// floorPlan lists the APs, each with the earlier ones that it has a link to. The
// first shows its status page.
var floorPlan = []struct {
	name  string
	links []int
}{
	{"entrance", nil}, {"hall-a", []int{0}}, {"hall-b", []int{0, 1}}, {"main-stage", []int{1}}, {"food-court", []int{2}},
	{"workshops", []int{3, 4}}, {"lounge", []int{4}}, {"press-room", []int{0}}, {"gallery", []int{3}}, {"garden", []int{5, 6}},
}

type ap struct{ proxy, status string }

type venue struct {
	aps      []ap
	cancel   context.CancelFunc
	running  sync.WaitGroup
	releases []func() // of ports
}

func meshAddress(n int) string { return fmt.Sprint("127.0.0.", 11+n) }

// startVenue returns when every agent listens. The venue must be stopped, also
// after an error. It outlives ctx, so that visitors can leave first.
func startVenue(ctx context.Context, c Config, dir, token string) (*venue, error) {
	lifetime, cancel := context.WithCancel(context.WithoutCancel(ctx))
	v := &venue{cancel: cancel}
	var meshPort, proxyPort, statusPort uint16 // the same on every AP's address
	for _, port := range []*uint16{&meshPort, &proxyPort, &statusPort} {
		reserved, release, err := ports.Reserve()
		if err != nil {
			return v, err
		}
		*port, v.releases = reserved, append(v.releases, release)
	}
	key := rand.Text() + rand.Text()
	for n, place := range floorPlan[:c.APs] {
		a := ap{fmt.Sprint(meshAddress(n), ":", proxyPort), fmt.Sprint(meshAddress(n), ":", statusPort)}
		if wanted := fmt.Sprint("127.0.0.1:", c.Port); n == 0 && c.Port != 0 && isFree(wanted) {
			a.status = wanted
		}
		var config bytes.Buffer
		fmt.Fprintf(&config, configFormat, place.name, a.proxy, a.status, token, filepath.Join(dir, place.name), key, meshAddress(n), meshPort, meshAddress(0))
		for other := range c.APs {
			if slices.Contains(place.links, other) || slices.Contains(floorPlan[other].links, n) {
				fmt.Fprintf(&config, "\tlist neighbour %s\n", meshAddress(other))
			}
		}
		path := filepath.Join(dir, place.name+".conf")
		if err := os.WriteFile(path, config.Bytes(), 0o600); err != nil {
			return v, err
		}
		ended := make(chan error, 1)
		v.running.Go(func() { ended <- agent.Run(lifetime, agent.Options{ConfigPath: path, Log: io.Discard}) })
		if err := awaitListener(ctx, a.status, ended); err != nil {
			return v, fmt.Errorf("the AP %s did not start: %w", place.name, err)
		}
		v.aps = append(v.aps, a)
	}
	return v, nil
}

const configFormat = `config meshcache 'main'
	option name %s
	option listen %s
	option status_listen %s
	option admin_token %s
	option cache_dir %q
	option disk_size 48M
	option memory_size 2M
	list allow_origin 127.0.0.1
config mesh 'mesh'
	option key %s
	option address %s
	option port %d
	option gateway entrance
	list peer %s
`

func (v *venue) stop() {
	v.cancel()
	v.running.Wait()
	for _, release := range v.releases {
		release()
	}
}

func isFree(address string) bool {
	l, err := net.Listen("tcp", address)
	return err == nil && l.Close() == nil
}

func awaitListener(ctx context.Context, address string, ended <-chan error) error {
	ctx, cancel := context.WithTimeout(ctx, startTime)
	defer cancel()
	for {
		if conn, err := new(net.Dialer).DialContext(ctx, "tcp", address); err == nil {
			return conn.Close()
		}
		select {
		case err := <-ended:
			return err
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(10 * time.Millisecond):
		}
	}
}
