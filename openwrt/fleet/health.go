package fleet

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	lookInterval = time.Second
	// The agent takes up to two seconds to see a new certificate or interface, so
	// it must look well this many times running, and the first does not count for the mesh.
	steadyLooks = 4
	minPatience = 2 * steadyLooks * lookInterval
)

// ownParts are those whose problems a config or a package can cause. The uplink
// and the other APs come and go by themselves.
var ownParts = []string{"config", "storage", "intercept", "mesh", "ndn", "access_log"}

// A proof is what an AP must show after a change: that it runs what it was
// given, has no trouble that it did not have before, and is still in the mesh.
type proof struct {
	before    *status // nil if the agent was not running
	configSum string  // if a config was given
	version   string  // if a package was

	steady int    // looks in a row that found nothing wrong
	heard  uint64 // from the mesh, at the second of them
	last   *status
}

// await returns the AP's last flaw, if it has not proved healthy in time.
func (p *proof) await(ctx context.Context, a *ap, patience time.Duration) error {
	deadline := time.Now().Add(patience)
	for {
		select {
		case <-time.After(lookInterval):
		case <-ctx.Done():
			return ctx.Err()
		}
		s, err := a.askStatus(ctx)
		if err != nil {
			p.steady = 0
		} else if err = p.look(s); err == nil {
			a.status = s
			return nil
		}
		if errors.Is(err, errRefused) || errors.Is(err, errUntrusted) || time.Now().After(deadline) && (p.steady == 0 || p.steady >= steadyLooks) {
			return err
		}
	}
}

// These flaws end a trial at once.
var (
	errRefused   = errors.New("it refuses the config")
	errUntrusted = errors.New("browsers would refuse the certificate")
)

// look returns nil once the proof is complete.
func (p *proof) look(s *status) error {
	restarted := p.last != nil && s.Uptime < p.last.Uptime
	p.last = s
	if err := p.flaw(s); err != nil {
		p.steady = 0
		return err
	}
	if restarted {
		p.steady = 0
		return errors.New("the agent keeps starting again")
	}
	switch p.steady++; {
	case p.steady <= 2:
		p.heard = s.Mesh.Control.Received
	case p.steady < steadyLooks:
	case p.before.neighbours() > 0 && s.Mesh.Control.Received == p.heard:
		// Members stay listed for a while after they fall silent.
		return errors.New("it has dropped out of the mesh, and hears no other AP")
	default:
		return nil
	}
	return errors.New("it has not been healthy for long enough")
}

func (p *proof) flaw(s *status) error {
	before := p.before
	if before == nil {
		before = new(status)
	}
	switch {
	case p.version != "" && releaseOf(s.Version) != p.version:
		return fmt.Errorf("it runs version %s", plain(s.Version))
	case s.ReloadError != "" && s.ReloadError != before.ReloadError:
		return fmt.Errorf("%w: %s", errRefused, plain(s.ReloadError))
	case p.configSum != "" && (s.ReloadError != "" || s.ConfigSum != "" && s.ConfigSum != p.configSum):
		return fmt.Errorf("the former config is still in force. %s", plain(s.ReloadError))
	case 2*s.neighbours() < before.neighbours(): // not all, since others may be changing too
		return fmt.Errorf("it has dropped out of the mesh, and sees %d of the %s that it saw", s.neighbours(), count(before.neighbours(), "other AP"))
	}
	for _, site := range s.Sites {
		var was siteStatus
		if at := slices.IndexFunc(before.Sites, func(was siteStatus) bool { return was.Name == site.Name }); at >= 0 {
			was = before.Sites[at]
		}
		switch {
		case site.Problem != "" && was.Problem == "":
			return fmt.Errorf("it cannot serve the site %s: %s", plain(site.Name), plain(site.Problem))
		case site.Warning != "" && was.Warning == "" && p.configSum != "" && p.before != nil:
			return fmt.Errorf("%w of %s: %s", errUntrusted, plain(site.Name), plain(site.Warning))
		}
	}
	for _, now := range s.Problems {
		// A later version may warn of what an earlier one only noted. And an
		// agent that was not running is better off with warnings.
		lenient := now.Severity == "warning" && (p.version != "" || p.before == nil)
		known := lenient && p.before == nil || slices.ContainsFunc(before.Problems, func(was problem) bool {
			return was.Part == now.Part && (was.Severity == now.Severity || was.Severity == "error" || lenient)
		})
		if now.Severity != "note" && slices.Contains(ownParts, now.Part) && !known {
			return errors.New(plain(now.Text))
		}
	}
	return nil
}
