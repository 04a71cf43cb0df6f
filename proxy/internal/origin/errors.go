package origin

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"

	"meshcache/proxy/internal/message"
)

// A Fault is how a request to an origin failed.
type Fault uint8

// The faults.
const (
	broken      Fault = iota // the origin was reached but did not answer in HTTP
	Forbidden                // by the destination rule
	Unresolved               // the name has no address, or DNS is away
	unreachable              // the connection was refused, or there is no route
	silent                   // nothing came back in time
	untrusted                // its certificate did not verify
	Elsewhere                // the visitor's own address was not tried
	Abandoned                // the caller gave up
)

// An Error is a failed request.
type Error struct {
	Fault Fault
	Host  string
	// Source is the address that was tried first, if it got that far.
	Source netip.Addr
	cause  error
}

func (e *Error) Error() string { return fmt.Sprintf("%s: %v", e.Host, e.cause) }
func (e *Error) Unwrap() error { return e.cause }

// Local reports whether the fault may be this node's alone, so that the visitor's
// own request could still succeed.
func (e *Error) Local() bool {
	return e.Fault == Forbidden || e.Fault == Unresolved || e.Fault == Elsewhere || e.Fault == untrusted
}

// Certain reports whether the origin was reached, or was never to be: the fault
// is not the uplink's.
func (e *Error) Certain() bool { return e.Fault == Forbidden || e.Fault == untrusted }

// Unanswered reports whether the request never got to the origin.
func (e *Error) Unanswered() bool { return e.Fault != broken && e.Fault != Abandoned }

// outage reports whether a dead uplink would look like this.
func (e *Error) outage() bool {
	lookup, _ := errors.AsType[*net.DNSError](e.cause)
	return e.Fault == silent || e.Fault == unreachable || e.Fault == Unresolved && (lookup == nil || !lookup.IsNotFound)
}

// Explanation words the error for an operator.
func (e *Error) Explanation() string {
	if e.Fault == untrusted {
		return fmt.Sprintf("this access point cannot verify %s, so check its clock and its CA bundle: %v", e.Host, e.cause)
	}
	return e.Refusal().Reason
}

// Refusal words the error for a visitor.
func (e *Error) Refusal() *message.Refusal {
	status, reason := http.StatusBadGateway, "%s sent no valid answer"
	switch e.Fault {
	case Forbidden:
		status, reason = http.StatusForbidden, "%s is at an internal address, which allow_origin does not list"
	case Unresolved:
		reason = "the name %s cannot be looked up; it may be misspelt, or the venue's internet link may be down"
	case unreachable, Elsewhere:
		reason = "%s cannot be reached"
	case silent:
		status, reason = http.StatusGatewayTimeout, "%s does not answer; the venue's internet link may be down"
	case untrusted:
		reason = "the certificate of %s cannot be verified"
	}
	return &message.Refusal{Status: status, Reason: fmt.Sprintf(reason, e.Host)}
}

type forbiddenError netip.Addr

func (e forbiddenError) Error() string { return netip.Addr(e).String() + " is an internal address" }

var (
	errNoContact  = errors.New("no contact in time")
	errSlowLookup = errors.New("no answer from DNS in time")
	errElsewhere  = elsewhereError{errors.New("the name has other addresses than the one dialled")}

	// ErrIdleClosed marks a request that met the closing of an idle connection.
	ErrIdleClosed = errors.New("the origin closed an idle connection")
)

type elsewhereError struct{ error }

func (e elsewhereError) Unwrap() error { return e.error }

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

func classify(host string, err error) *Error {
	e := &Error{Host: host, cause: err}
	dial, _ := errors.AsType[*net.OpError](err)
	switch {
	case is[forbiddenError](err):
		e.Fault = Forbidden
	case is[*net.DNSError](err), errors.Is(err, errSlowLookup):
		e.Fault = Unresolved
	case is[*tls.CertificateVerificationError](err):
		e.Fault = untrusted
	case errors.Is(err, context.Canceled):
		e.Fault = Abandoned
	case is[elsewhereError](err):
		e.Fault = Elsewhere
	case errors.Is(err, errNoContact), errors.Is(err, context.DeadlineExceeded), dial != nil && dial.Timeout():
		e.Fault = silent
	case dial != nil && dial.Op == "dial":
		e.Fault = unreachable
	}
	return e
}
