package intercept

import (
	"slices"

	"github.com/google/nftables"
)

// StepAside lets new connections go to their own destinations, until resume is
// called. Those that have been diverted go on. Status gives the reason meanwhile.
// It is in force when it returns, and several reasons may overlap.
func (i *Interceptor) StepAside(reason string) (resume func()) {
	i.changeReasons(func(all []*string) []*string { return append(all, &reason) })
	return func() {
		i.changeReasons(func(all []*string) []*string {
			return slices.DeleteFunc(all, func(r *string) bool { return r == &reason })
		})
	}
}

func (i *Interceptor) changeReasons(change func([]*string) []*string) {
	i.kernel.Lock()
	defer i.kernel.Unlock()
	i.mu.Lock()
	i.reasons = change(i.reasons)
	i.mu.Unlock()

	aside := i.isAside()
	if i.firewall == nil || aside == i.applied.aside {
		return
	}
	if i.firewall.setAdmitting(!aside) == nil {
		i.applied.aside = aside
	} else {
		signal(i.changed)
	}
}

func (i *Interceptor) isAside() bool {
	i.mu.Lock()
	defer i.mu.Unlock()
	return len(i.reasons) > 0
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
