package ndnshim

import (
	"errors"
	"fmt"

	"meshcache/ndnshim/forward"
	"meshcache/ndnshim/internal/routing"
	"meshcache/ndnshim/packet"
)

// A choice of forwarding holds across the mesh, or the APs between a sync group's
// members would pass each Interest to only one. It spreads as a route to the
// strategy's name followed by the prefix. No Interest ever takes that route, since
// it is under /localhost, and an agent that knows no choices still passes it on.
//
// Everything in this file needs s.mu.

const maxChoices = 64 // made on one AP

var (
	strategyRoot = packet.Management + packet.Component("strategy")

	multicast = forwarding{forward.Multicast, strategyRoot + packet.Component("multicast"), packet.Version(4)}
	bestRoute = forwarding{forward.BestRoute, strategyRoot + packet.Component("best-route"), packet.Version(5)}

	// Where other APs disagree, the earlier wins.
	forwardings = []forwarding{multicast, bestRoute}
)

// A forwarding is one of NFD's strategies that this forwarder has.
type forwarding struct {
	how           forward.Forwarding
	name, version packet.Name
}

// findForwarding reads the start of a name. Any version will do.
func findForwarding(name packet.Name) (forwarding, bool) {
	for _, f := range forwardings {
		if name.HasPrefix(f.name) {
			return f, true
		}
	}
	return forwarding{}, false
}

// chosenPrefix reports whether a name in the routing table stands for a choice.
func chosenPrefix(name packet.Name) (prefix packet.Name, ok bool) {
	f, ok := findForwarding(name)
	return name[len(f.name):], ok
}

// choose carries out strategy-choice/set or unset, and returns the response.
func (s *Shim) choose(c packet.Command) []byte {
	chosen, known := findForwarding(c.Strategy)
	former, made := s.choices[c.Prefix]
	switch {
	case c.Verb == packet.UnsetStrategy && c.Prefix == "":
		return packet.Refuse(codeMalformed, errors.New("the strategy of / can be set, but not unset"))
	case c.Verb == packet.UnsetStrategy:
		chosen = forwarding{}
		delete(s.choices, c.Prefix)
	case c.Strategy == "":
		return packet.Refuse(codeMalformed, errors.New("the command names no strategy"))
	case !known:
		return packet.Refuse(codeNotFound, fmt.Errorf("the strategies are %s and %s", bestRoute.name, multicast.name))
	case len(chosen.name+c.Prefix) > routing.MaxPrefixSize:
		return packet.Refuse(codeTooLong, fmt.Errorf("prefix of %d bytes is over the limit of %d", len(c.Prefix), routing.MaxPrefixSize-len(chosen.name)))
	case !made && len(s.choices) == maxChoices:
		return packet.Refuse(codeLimitReached, fmt.Errorf("an AP may choose a strategy for %d prefixes", maxChoices))
	case spreads(c.Prefix) && !s.table.Announce(chosen.name+c.Prefix):
		return packet.Refuse(codeLimitReached, errTableFull)
	default:
		s.choices[c.Prefix], c.Strategy = chosen, chosen.name+chosen.version
	}
	if made && former != chosen {
		s.table.Withdraw(former.name + c.Prefix)
	}
	s.installChoice(c.Prefix)
	return c.Accept()
}

// choiceFor returns this AP's choice for exactly that prefix, or else another's.
func (s *Shim) choiceFor(prefix packet.Name) (forwarding, bool) {
	if own, made := s.choices[prefix]; made {
		return own, true
	}
	for _, f := range forwardings {
		if len(s.table.Hops(f.name+prefix)) > 0 {
			return f, true
		}
	}
	return forwarding{how: forward.Inherited}, false
}

func (s *Shim) installChoice(prefix packet.Name) {
	chosen, _ := s.choiceFor(prefix)
	s.forwarder.SetForwarding(prefix, chosen.how)
}
