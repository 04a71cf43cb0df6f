package proxy

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"meshcache/proxy/internal/origin"
	"meshcache/proxy/internal/rfc9111"
)

var errorStatuses = []int{
	http.StatusInternalServerError, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout,
}

// forwardAndStore fetches or validates, and reports whether the request is done.
func (x *exchange) forwardAndStore() bool {
	c, began := &x.copy, time.Now()
	q := query{fields: x.cacheFields()}
	x.verdict = verdict{outcome: Miss, forward: "uri-miss"}
	if x.variant != "" {
		x.forward = "vary-miss"
	}
	head := c.Block.Fields()
	validators := rfc9111.Validators(head)
	if c.object != nil {
		x.forward, q.direct, q.fallback = "stale", len(validators) > 0, c.CoversOutage(c.age)
		if c.age.Duration < c.Lifetime {
			x.forward = "request"
		}
	}
	if len(validators) > 0 || x.ranges != nil {
		q.fields = append(q.fields.Without("If-None-Match", "If-Modified-Since"), validators...)
	}
	if x.ranges != nil {
		q.part = &x.ranges[0]
	}
	a, err := x.fetch(q)
	if err != nil {
		x.survive(err, q.fallback)
		return true
	}
	x.forwardStatus, x.source, x.offline = a.Status, a.Source, a.offline
	x.cookies = a.Fields.Only("Set-Cookie", "Set-Cookie2")
	switch {
	case a.Status == http.StatusNotModified && !rfc9111.Confirms(head, a.Fields):
		_ = a.body.Close()
		c.object.Remove()
		x.dropCopy()
		return false
	case a.Status == http.StatusNotModified && len(validators) > 0:
		x.freshen(a, began)
	case c.object != nil && slices.Contains(errorStatuses, a.Status) && c.CoversError(c.age, &x.directives):
		_ = a.body.Close()
		x.outcome, x.detail, x.cookies = Hit, "stale-if-error", nil
		x.land(landedAlone)
	default:
		x.outcome = a.outcome()
		if why := x.keep(a, began); why != "" {
			x.relay(a, why)
			return true
		}
	}
	return x.settle(x.deliver())
}

// survive answers a request whose origin has failed.
func (x *exchange) survive(err error, fallback bool) {
	failure, _ := errors.AsType[*origin.Error](err)
	if failure == nil || failure.Fault == origin.Abandoned || failure.Fault == origin.Forbidden {
		x.fail(err)
		return
	}
	x.land(landedAlone)
	if fallback {
		x.outcome, x.offline, x.detail = Hit, true, "stale"
		if x.settle(x.deliver()) {
			return
		}
	}
	if failure.Fault == origin.Unresolved && x.original.IsValid() {
		x.pinned = true
		x.pass(reasonAddress)
		return
	}
	x.fail(err)
}

// freshen updates x.copy from a 304.
func (x *exchange) freshen(a *answer, began time.Time) {
	_ = a.body.Close()
	object, former := x.copy.object, x.copy.Block.Fields()
	a.Status, a.Fields = x.copy.Status, rfc9111.Freshen(former, a.Fields)
	record, obstacle := x.admit(a)
	record.KeepResumable(&x.copy.Record)
	if obstacle == rfc9111.None && rfc9111.Vary(former) == rfc9111.Vary(a.Fields) {
		object.SetMeta(record.Encode())
	} else {
		object.Remove()
	}
	x.outcome = Hit
	x.hold(object, record)
	x.landStored(began)
}

// landStored tells followers about x.copy, unless it is already obsolete.
func (x *exchange) landStored(began time.Time) {
	if x.proxy.obsolete.since(x.id(), began) {
		x.copy.object.Remove()
	}
	x.land(x.copy.age.Duration < x.copy.Lifetime)
}
