// Package demo runs a small venue on loopback: real agents in a mesh, an expo's
// site behind a slow uplink, and simulated visitors.
package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"time"

	"meshcache/lab/internal/report"
)

const (
	maxVisitors    = 1000
	reportInterval = 10 * time.Second
)

// Config says how large the venue is.
type Config struct {
	APs      int
	Visitors int
	Uplink   float64       // in Mbit/s
	Port     int           // of the status page, on 127.0.0.1; another address if it is taken
	Duration time.Duration // zero for no end
}

func (c Config) check() error {
	switch {
	case c.APs < 1 || c.APs > len(floorPlan):
		return fmt.Errorf("there can be 1 to %d APs, not %d", len(floorPlan), c.APs)
	case c.Visitors < 0 || c.Visitors > maxVisitors:
		return fmt.Errorf("there can be 0 to %d visitors, not %d", maxVisitors, c.Visitors)
	case !(c.Uplink >= 0.1):
		return fmt.Errorf("the uplink needs at least 0.1 Mbit/s, not %v", c.Uplink)
	case c.Port < 0 || c.Port > 65535:
		return fmt.Errorf("%d is not a port", c.Port)
	case c.Duration < 0:
		return fmt.Errorf("the demo cannot last %v", c.Duration)
	}
	return nil
}

// Run returns when ctx or the duration ends, and leaves nothing behind.
func Run(ctx context.Context, c Config, out io.Writer) error {
	if err := c.check(); err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "meshcache-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)

	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	expo := newSite(c.Uplink)
	server := &http.Server{Handler: expo, ReadHeaderTimeout: time.Minute}
	go func() { _ = server.Serve(l) }()
	defer server.Close()

	token := strings.ToLower(rand.Text()[:12])
	v, err := startVenue(ctx, c, dir, token)
	defer v.stop()
	if errors.Is(err, context.Canceled) {
		return nil
	} else if err != nil {
		return err
	}
	base := "http://" + l.Addr().String()
	fmt.Fprintf(out, "%s and %s share an uplink of %v Mbit/s.\n\n", report.Count(c.APs, "AP"), report.Count(c.Visitors, "visitor"), c.Uplink)
	fmt.Fprintf(out, "    Status page   http://%s/\n    Token         %s (for purging)\n", v.aps[0].status, token)
	fmt.Fprintf(out, "    Be a visitor  curl -I -x %s %s/maps/hall-1.png\n\nCtrl-C stops it.\n\n", v.aps[0].proxy, base)

	if c.Duration > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.Duration)
		defer cancel()
	}
	people := &crowd{base: base, files: expo.files, aps: v.aps}
	var visiting sync.WaitGroup
	for n := range c.Visitors {
		visiting.Go(func() { people.visit(ctx, n) })
	}
	for began := time.Now(); ctx.Err() == nil; {
		if pause(ctx, reportInterval); ctx.Err() != nil {
			visiting.Wait()
		}
		got, crossed := people.received.Load(), expo.uplink.carried.Load()
		fmt.Fprintf(out, "%6s  visitors got %7.1f MiB, the uplink carried %6.1f MiB: %2.0f%% saved\n",
			time.Since(began).Round(time.Second), float64(got)/mib, float64(crossed)/mib, 100*float64(max(got-crossed, 0))/float64(max(got, 1)))
	}
	visiting.Wait()
	return people.failure()
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
