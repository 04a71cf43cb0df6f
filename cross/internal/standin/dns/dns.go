// Package dns stands in for github.com/miekg/dns.
//
// memberlist links that whole library for one attempt at a TCP lookup when it
// is asked to join a host name. The mesh only ever gives it addresses; and were
// it given a name, it would take the error below as its cue to use Go's resolver.
package dns

import (
	"errors"
	"net"
	"time"
)

//nolint:revive // these are only what memberlist needs in order to compile
type (
	ClientConfig struct {
		Servers []string
		Port    string
	}
	Client struct{ Net string }
	Msg    struct{ Answer []any }
	A      struct{ A net.IP }
	AAAA   struct{ AAAA net.IP }
	CNAME  struct{}
)

// TypeANY is the query type of RFC 1035.
const TypeANY = 255

// ClientConfigFromFile always fails.
func ClientConfigFromFile(string) (*ClientConfig, error) { return nil, errors.ErrUnsupported }

// SetQuestion does nothing.
func (*Msg) SetQuestion(string, uint16) {}

// Exchange always fails.
func (*Client) Exchange(*Msg, string) (*Msg, time.Duration, error) {
	return nil, 0, errors.ErrUnsupported
}
