package agent

import (
	"reflect"
	"sync/atomic"

	"meshcache/agent/internal/config"
	"meshcache/mesh"
	"meshcache/ndnshim"
	"meshcache/proxy/intercept"
)

type ndnService struct {
	shim    atomic.Pointer[ndnshim.Shim]
	problem atomic.Pointer[string] // why it is configured but not running

	// What shim was started with.
	config *ndnshim.Config
	link   *meshLink
}

// configureNDN restarts the shim if its settings or the mesh have changed, and
// tries again if it could not start.
func (a *agent) configureNDN(c *config.Config) {
	s, link := &a.ndn, a.mesh.Load()
	if shim := s.shim.Load(); shim != nil {
		if link == s.link && reflect.DeepEqual(c.NDN, s.config) {
			return
		}
		s.shim.Store(nil)
		_ = shim.Close()
	}
	s.config, s.link = c.NDN, link
	if c.NDN == nil {
		s.problem.Store(nil)
		return
	}
	var links ndnshim.Links
	if link != nil {
		links = link
	}
	shim, err := ndnshim.Start(*c.NDN, links, a.log)
	if err == nil {
		s.shim.Store(shim)
		s.problem.Store(nil)
	} else if former := s.problem.Swap(new(err.Error())); former == nil || *former != err.Error() {
		a.log.Warn("the NDN shim cannot start", "reason", err)
	}
}

func (a *agent) receiveDatagram(from mesh.ID, payload []byte) {
	switch shim, interceptor := a.ndn.shim.Load(), a.interceptor.Load(); {
	case !intercept.IsDatagram(payload) && shim != nil:
		shim.Receive(from.String(), payload)
	case interceptor != nil:
		interceptor.Receive(from.String(), payload)
	}
}
