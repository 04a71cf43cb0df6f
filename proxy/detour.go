package proxy

import (
	"context"
	"fmt"
	"net"
	"sync"
	"time"

	"meshcache/proxy/internal/origin"
)

const (
	// detourMemory is how long the status tells of visitors who were sent around the cache.
	detourMemory = time.Minute
	// A handshake waits quickProbe for a look at an origin that was well within
	// wellMemory, and reprobeAfter spares one that was not a handshake for each visitor.
	quickProbe   = 100 * time.Millisecond
	wellMemory   = time.Minute
	reprobeAfter = 2 * time.Second
	// deadMemory is how long visitors' own destinations are not tried after one was silent.
	deadMemory = 30 * time.Second
)

// detours is the latest reason for which this node could not do a visitor's fetch.
type detours struct {
	mu     sync.Mutex
	reason string
	at     time.Time
}

func (d *detours) noteDetour(reason string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.reason, d.at = reason, time.Now()
}

func (d *detours) problem() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	if time.Since(d.at) > detourMemory {
		return ""
	}
	return d.reason
}

// noteDetour leaves out what any visitor can bring about with a name or an address of its own.
func (p *Proxy) noteDetour(failure *origin.Error) {
	if failure.Fault == origin.Unresolved && p.uplink.DNSSilent() {
		p.detours.noteDetour("This AP's DNS does not answer, so visitors' requests go to the addresses that they dialled, uncached.")
	}
}

func (p *Proxy) warnings() (warnings []string) {
	if problem := p.detours.problem(); problem != "" && p.uplink.DNSSilent() {
		warnings = append(warnings, problem)
	}
	for _, s := range p.settings.Load().sites {
		s.current()
		s.mu.Lock()
		if s.slowKey {
			warnings = append(warnings, fmt.Sprintf(
				"The site %s has an RSA key, which is too slow on this processor: in a crowd most visitors go around the cache. Use an ECDSA P-256 key.", s.Name))
		}
		s.mu.Unlock()
	}
	return warnings
}

// An originWatch is what is known of the way to a site's origin.
type originWatch struct {
	detours

	// Guarded by detours.mu.
	probe            *origin.Probe
	probed           time.Time
	well, deadSeenAt time.Time
}

// detour returns a connection to an intercepted visitor's own destination, if
// that can be reached while this node cannot fetch from the site's origin. The
// visitor then checks the certificate itself. With the uplink dead it returns
// nil, and the site is served from the cache.
func (s *site) detour(settings *settings, host string, visitors origin.Destination) *net.TCPConn {
	w := &s.origin
	to := (&target{scheme: "https", host: host, port: httpsPort, site: s}).destination()
	to.Trusted, to.Replaceable = visitors.Trusted, true
	if s.Origin == nil {
		to.Dialled = visitors.Dialled
	}
	probe, wasWell := w.look(settings.origin, to)
	ended := probe.Wait(quickProbe)
	if ended && w.judge(probe) || !ended && wasWell {
		return nil
	}
	began := time.Now()
	far := w.dialVisitors(s.proxy, settings, visitors)
	if far == nil {
		return nil
	}
	reason := to.Authority() + " does not answer this access point"
	if probe.Wait(time.Second + 3*time.Since(began)) {
		if w.judge(probe) {
			_ = far.Close()
			return nil
		}
		reason = probe.Failure.Explanation()
	}
	w.noteDetour(reason)
	return far
}

// look returns the latest probe, and whether the origin has lately been well.
func (w *originWatch) look(client *origin.Client, to origin.Destination) (_ *origin.Probe, wasWell bool) {
	w.mu.Lock()
	former, recent := w.probe, time.Since(w.probed) < reprobeAfter
	w.mu.Unlock()
	if former != nil && former.Wait(0) && !w.judge(former) && (recent || former.Failure.Certain()) {
		if !recent {
			w.startProbe(client, to) // for the visitors after this one
		}
		return former, false
	}
	probe := w.startProbe(client, to)
	w.mu.Lock()
	defer w.mu.Unlock()
	return probe, time.Since(w.well) < wellMemory
}

func (w *originWatch) startProbe(client *origin.Client, to origin.Destination) *origin.Probe {
	probe := client.Connect(to)
	w.mu.Lock()
	defer w.mu.Unlock()
	if probe != w.probe {
		w.probe, w.probed = probe, time.Now()
	}
	return probe
}

// judge reports whether a probe that has ended found the origin well.
func (w *originWatch) judge(probe *origin.Probe) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if probe.Ended.After(w.deadSeenAt) && (probe.Failure == nil || probe.Failure.Certain()) {
		w.deadSeenAt = time.Time{}
	}
	if probe.Failure != nil {
		w.well = time.Time{}
		return false
	}
	w.well, w.reason = probe.Ended, ""
	return true
}

// dialVisitors returns a connection to a visitor's own destination, or nil.
func (w *originWatch) dialVisitors(p *Proxy, s *settings, to origin.Destination) *net.TCPConn {
	w.mu.Lock()
	dead := time.Since(w.deadSeenAt) < deadMemory
	w.mu.Unlock()
	if dead {
		return nil
	}
	ctx, cancel := context.WithTimeout(p.ctx, p.uplink.Patience())
	defer cancel()
	far, failure := s.origin.Dial(ctx, to, nil)
	if failure != nil && ctx.Err() != nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.deadSeenAt = time.Now()
	}
	return far
}
