package proxy

import (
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
	addr := v.dialled.Addr()
	if !v.session.transparent() || !slices.ContainsFunc(origin.Internal, func(p netip.Prefix) bool { return p.Contains(addr) }) {
		return
	}
	for i := range v.settings.Rules {
		name := v.settings.Rules[i].Beacon
		if name != "" && v.settings.origin.Confirms(v.gone(), origin.Destination{Host: name, Dialled: addr, Replaceable: true}) {
			v.session = &session{client: v.session.client, conn: v.session.conn}
			v.dialled, v.replaceable = netip.AddrPort{}, false
			return
		}
	}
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
