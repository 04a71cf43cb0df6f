package proxy

import (
	"context"
	"net/http"
	"net/netip"
	"slices"

	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/origin"
)

// heartbeat is how the tools that fill a LAN party's cache know that there is one.
const heartbeat = "X-LanCache-Processed-By"

// followBeacon treats a visitor who has dialled a beacon's address as one who
// has chosen a proxy. No server is there, so all goes to the host that it names.
func (v *visit) followBeacon() {
	if v.session.transparent() && v.settings.isBeacon(v.dialled.Addr(), v.gone) {
		v.session = &session{client: v.session.client, conn: v.session.conn}
		v.dialled, v.replaceable = netip.AddrPort{}, false
	}
}

// isBeacon calls patience only if it has to look a name up, which few requests need.
func (s *settings) isBeacon(addr netip.Addr, patience func() context.Context) bool {
	if !slices.ContainsFunc(origin.Internal, func(p netip.Prefix) bool { return p.Contains(addr) }) {
		return false
	}
	for i := range s.Rules {
		if name := s.Rules[i].Beacon; name != "" && s.origin.Confirms(patience(), origin.Destination{Host: name, Dialled: addr, Replaceable: true}) {
			return true
		}
	}
	return false
}

func (v *visit) asksForHeartbeat() bool {
	return v.rule != nil && v.rule.Beacon != "" && v.Safe() && v.body == nil
}

func (v *visit) sendHeartbeat() error {
	fields := message.Fields{
		{Name: heartbeat, Value: v.proxy.pseudonym}, {Name: "Cache-Control", Value: "no-store"},
		{Name: "Access-Control-Allow-Origin", Value: "*"}, {Name: "Access-Control-Expose-Headers", Value: heartbeat},
	}
	return v.answerLocally(http.StatusNoContent, fields, "")
}
