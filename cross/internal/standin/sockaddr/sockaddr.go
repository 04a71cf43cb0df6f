// Package sockaddr stands in for github.com/hashicorp/go-sockaddr.
//
// memberlist links that library, and regexp and os/exec with it, to warn of a
// public address without encryption, and for its own transport to guess an
// address. The mesh gives it another transport, which encrypts.
package sockaddr

import "errors"

//nolint:revive // these are only what memberlist needs in order to compile
type (
	IPAddr struct{}
	IfAddr struct{ SockAddr IPAddr }
)

// NewIPAddr takes any address.
func NewIPAddr(string) (IPAddr, error) { return IPAddr{}, nil }

// IfByRFC finds no address public.
func IfByRFC(_ string, all []IfAddr) (matched, others []IfAddr, err error) { return all, nil, nil }

// GetPrivateIP always fails.
func GetPrivateIP() (string, error) { return "", errors.ErrUnsupported }
