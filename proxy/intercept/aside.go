package intercept

import (
	"slices"

	"github.com/google/nftables"
)

// An admission says which new connections are diverted. The greater, the fewer.
type admission uint8

const (
	admitAll admission = iota
	admitServerless
	admitNone
)

// A restriction is one reason to admit fewer.
type restriction struct {
	admission
	reason string
}

// StepAside lets new connections go to their own destinations, until resume is
// called. Those that have been diverted go on. Status gives the reason meanwhile.
// It is in force when it returns, and several reasons may overlap.
func (i *Interceptor) StepAside(reason string) (resume func()) {
	return i.restrict(&restriction{admitNone, reason})
}

// ShedLoad is StepAside for all but the connections to ServerlessHosts.
func (i *Interceptor) ShedLoad(reason string) (resume func()) {
	return i.restrict(&restriction{admitServerless, reason})
}

func (i *Interceptor) restrict(r *restriction) (lift func()) {
	i.changeRestrictions(func(all []*restriction) []*restriction { return append(all, r) })
	return func() {
		i.changeRestrictions(func(all []*restriction) []*restriction {
			return slices.DeleteFunc(all, func(other *restriction) bool { return other == r })
		})
	}
}

func (i *Interceptor) changeRestrictions(change func([]*restriction) []*restriction) {
	i.kernel.Lock()
	defer i.kernel.Unlock()
	i.mu.Lock()
	i.restrictions = change(i.restrictions)
	i.mu.Unlock()

	wanted := i.admission()
	if i.firewall == nil || wanted == i.applied.admission {
		return
	}
	if i.firewall.setAdmission(wanted) == nil {
		i.applied.admission = wanted
	} else {
		signal(i.changed)
	}
}

func (i *Interceptor) admission() (strictest admission) {
	i.mu.Lock()
	defer i.mu.Unlock()
	for _, r := range i.restrictions {
		strictest = max(strictest, r.admission)
	}
	return strictest
}

// missingRoutes says which visitors the bridge leaves alone for want of a route.
// It needs i.kernel.
func (i *Interceptor) missingRoutes() (problem string) {
	if i.firewall == nil {
		return ""
	}
	for _, f := range families {
		if i.applied.hasDefaultRoute(f) || !slices.ContainsFunc(i.applied.subnets(), func(s subnet) bool { return f.has(s.Prefix) }) {
			continue
		}
		// Many a LAN has IPv6 addresses and no IPv6 uplink, which is no fault.
		if f.nowhere.Is4() || len(i.firewall.shelf(nftables.TableFamilyBridge, unroutedVisitors+f.suffix).keys()) > 0 {
			problem = joinProblems(problem, "this AP has no default route for IPv"+f.suffix+", so it cannot fetch for its visitors")
		}
	}
	return problem
}
