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
	Abandoned                // the caller gave up
)

// An Error is a failed request.
type Error struct {
	Fault Fault
	Host  string
	cause error
}

func (e *Error) Error() string { return fmt.Sprintf("%s: %v", e.Host, e.cause) }
func (e *Error) Unwrap() error { return e.cause }

// Refusal words the error for a visitor.
func (e *Error) Refusal() *message.Refusal {
	status, reason := http.StatusBadGateway, "%s sent no valid answer"
	switch e.Fault {
	case Forbidden:
		status, reason = http.StatusForbidden, "%s is at an internal address, which allow_origin does not list"
	case Unresolved:
		reason = "the name %s cannot be looked up; it may be misspelt, or the venue's internet link may be down"
	case unreachable:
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
	errStalled    = errors.New("the body has stalled")

	errUnaskedSwitch = errors.New("a switch of protocols that was not agreed on")
)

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
	case errors.Is(err, errNoContact), dial != nil && dial.Timeout():
		e.Fault = silent
	case dial != nil && dial.Op == "dial":
		e.Fault = unreachable
	}
	return e
}
