package proxy

import (
	"slices"
	"time"

	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/rfc9111"
)

const (
	// maxWaits bounds the flights that one request follows in turn.
	maxWaits = 3
	// filePatience is how long a flight is followed that is unlikely to be a long poll.
	filePatience = 10 * time.Second
)

var pollExtensions = []string{".htm", ".html", ".js", ".json", ".txt", ".xml"}

// findFlight returns the flight to lead or to follow, or nil to fetch now.
func (t *transaction) findFlight(waits int) *fetch.Flight {
	if t.leading != nil && t.leading.Key.Variant != t.variant {
		t.finishFlight(fetch.ShareAgain) // the store has since shown what the name varies by
	}
	eachValidates := t.copy.object != nil && (t.copy.Lifetime == 0 || !t.copy.Suits(t.Fields))
	if t.leading != nil || t.alone || waits >= maxWaits || eachValidates || t.directives.Reload() || t.passesHead() ||
		t.knownUnstorable() {
		return nil
	}
	key := fetch.FlightKey{Name: t.name, Variant: t.variant}
	if t.following == followBoth {
		if flight := t.proxy.flights.Find(key); flight != nil {
			return flight
		}
	}
	if t.following != followVisitors {
		key.ForNeighbour, key.Source = true, t.relay.Source
	}
	if !t.mayFetch() {
		return nil
	}
	flight, leads := t.proxy.flights.Join(key)
	if leads {
		t.leading = flight
	}
	return flight
}

func (t *transaction) follow(flight *fetch.Flight) {
	t.collapsed = true
	t.alone = flight.Follow(t.out.gone(), t.flightPatience()) == fetch.GoAlone
}

// flightPatience is short wherever the origin may be holding the leader's
// request for an event, which every follower would then miss.
func (t *transaction) flightPatience() time.Duration {
	patience := t.proxy.uplink.Patience()
	if t.sawCopy || t.rule != nil || rfc9111.NamesFile(t.path) && !slices.Contains(pollExtensions, rfc9111.Extension(t.path)) {
		patience += filePatience
	}
	return patience
}

// finishFlight releases this request's followers, if it has any.
func (t *transaction) finishFlight(sharing fetch.Sharing) {
	if t.leading != nil {
		t.leading.Finish(sharing)
		t.leading = nil
	}
}

// knownUnstorable reports whether the answer to such a request was lately not one to store.
func (t *transaction) knownUnstorable() bool {
	memory, id := &t.proxy.memory, t.id()
	return memory.unstorable.within(id, unstorableMemory) || memory.personal.within(id, unstorableMemory) && rfc9111.Identifies(t.Fields)
}
