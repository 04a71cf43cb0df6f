package proxy

import (
	"errors"
	"net/http"

	"meshcache/cachestore"
	"meshcache/proxy/internal/byterange"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/peerwire"
	"meshcache/proxy/internal/rfc9111"
)

// maxWaits bounds the flights that one request waits for in turn.
const maxWaits = 3

var (
	errNotCached     = &message.Refusal{Status: http.StatusGatewayTimeout, Reason: "this is not in the cache, and the request said only-if-cached"}
	errTooManyRanges = &message.Refusal{Status: http.StatusRequestedRangeNotSatisfiable, Reason: "a request may name at most 100 ranges"}

	errChanged = errors.New("the origin now has another version")
)

// stored is a response in the store, held for one request.
type stored struct {
	object *cachestore.Object
	rfc9111.Record
	age rfc9111.Age
}

// serveCacheable answers a GET or HEAD: from the store if it can, else by
// waiting for a fetch that is under way, else by fetching.
func (x *exchange) serveCacheable() {
	if field := x.request.Fields.Get("Range"); field != "" && x.request.Method == http.MethodGet {
		if x.ranges = byterange.Parse(field); len(x.ranges) > byterange.MaxRanges {
			x.refuse(errTooManyRanges)
			return
		}
	}
	for waits := 0; !x.answerFromStore(); {
		f := x.board(waits)
		if f == nil {
			x.goBeyond()
			return
		}
		if f != x.lead { // a new leader looks again: a flight may have just landed
			x.collapsed = true
			if waits++; !f.wait(x.out.Context()) {
				waits = maxWaits
			}
		}
	}
}

// board returns the flight to lead or wait for, or nil to go alone.
func (x *exchange) board(waits int) *flight {
	if x.lead != nil && x.lead.key.variant != x.variant {
		x.land(landedAgain) // the store has since shown what the name varies by
	}
	neverFresh := x.copy.object != nil && x.copy.Lifetime == 0
	if x.lead != nil || waits >= maxWaits || neverFresh || x.directives.Reload() || x.request.Method == http.MethodHead ||
		x.proxy.uncacheable.within(x.id(), uncacheableMemory) {
		return nil
	}
	key := flightKey{name: x.name, variant: x.variant}
	if x.order != nil {
		// A visitor's flight may be waiting for the very node that is asking.
		// Only the node that won the claim is sure not to be.
		if x.order.Flags&(peerwire.Join|peerwire.Relay) == peerwire.Join {
			if f := x.proxy.flights.follow(key); f != nil {
				return f
			}
		}
		key.forNeighbour, key.source = true, x.order.Source
	}
	if !x.mayFetch() {
		return nil
	}
	f, leads := x.proxy.flights.join(key)
	if leads {
		x.lead = f
	}
	return f
}

// mayFetch reports whether a request that the store cannot answer may go on.
func (x *exchange) mayFetch() bool {
	return !x.directives.OnlyIfCached && (x.order == nil || x.order.Flags&peerwire.Relay != 0 || x.copy.object != nil)
}

// answerFromStore reports whether the request is done. If not, x.copy may hold
// a response that needs validating.
func (x *exchange) answerFromStore() bool {
	x.lookUp()
	c := &x.copy
	if c.object == nil {
		return false
	}
	x.verdict = verdict{outcome: Hit, collapsed: x.collapsed}
	switch use := c.Use(c.age, &x.directives); {
	case use == rfc9111.AsItIs || x.order != nil && x.order.Version != "":
	case x.errand != nil:
		return false
	case use == rfc9111.WhileRevalidating:
		x.refresh()
	case c.CoversOutage(c.age) && x.proxy.uplink.Hopeless(x.originHost()):
		x.offline, x.detail = true, "stale"
		x.refresh() // which finds out when the origin is back
	default:
		return false
	}
	return x.settle(x.deliver())
}

// settle reports whether a delivery has ended the request, with an error page
// if need be. If not, the stored response was no use and has been let go.
func (x *exchange) settle(err error) bool {
	switch {
	case err == nil:
		return true
	case errors.Is(err, fill.ErrAbsent), errors.Is(err, errChanged):
		x.dropCopy()
		return false
	}
	x.fail(err)
	return true
}

// lookUp sets x.copy to the stored response that suits the request, if any.
func (x *exchange) lookUp() {
	x.dropCopy()
	fields := x.request.Fields
	selector := rfc9111.Selector{Request: fields}
	var record rfc9111.Record
	object := x.proxy.store.Find(x.name, func(variant, meta string) (suits bool) {
		record, suits = rfc9111.Decode(meta)
		return suits && selector.Selects(variant)
	})
	if x.variant = selector.Variant(); object == nil {
		return
	}
	x.hold(object, record)
	if !record.Answers(fields) || !x.trusted && !x.settings.origin.Permits(record.Source) ||
		x.order != nil && x.order.Version != "" && x.order.Version != rfc9111.Version(record.Block.Fields()) ||
		fields.Has("If-Match", "If-Unmodified-Since") && !rfc9111.PreconditionsHold(fields, record.Block.Fields()) {
		x.dropCopy()
	}
}

func (x *exchange) hold(object *cachestore.Object, record rfc9111.Record) {
	x.copy = stored{object: object, Record: record, age: record.Age(x.proxy.clock)}
}

func (x *exchange) dropCopy() {
	if x.copy.object != nil {
		x.reader.Close()
		x.copy.object.Release()
		x.copy = stored{}
	}
}

// goBeyond answers a request that the store cannot.
func (x *exchange) goBeyond() {
	switch {
	case x.directives.OnlyIfCached || !x.mayFetch():
		x.refuse(errNotCached)
	case x.request.Method == http.MethodHead:
		x.pass(reasonMethod)
	case x.ranges != nil && x.copy.object == nil && x.proxy.uncacheable.within(^x.id(), uncacheableMemory):
		x.pass(reasonPartial)
	case !x.forwardAndStore():
		// The copy was validated but turned out incomplete, or the origin
		// has another version.
		if !x.mayFetch() || !x.forwardAndStore() {
			x.pass(reasonPartial)
		}
	}
}
