package agent

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"meshcache/agent/internal/config"
)

// A role is what a listener is for, named by its option.
type role string

const (
	explicit    role = "listen"
	status      role = "status_listen"
	sites       role = "tls_listen"
	intercepted role = "intercept port"
)

type binding struct {
	role    role
	address netip.AddrPort
}

type listener struct {
	binding
	net.Listener
}

type listeners []*listener

func bindings(c *config.Config) []binding {
	all := []binding{{explicit, c.Listen}, {status, c.StatusListen}, {sites, c.TLSListen}}
	if c.Intercept != nil {
		all = append(all, binding{intercepted, netip.AddrPortFrom(netip.IPv4Unspecified(), c.Intercept.Port)})
	}
	return slices.DeleteFunc(all, func(b binding) bool { return !b.address.IsValid() })
}

// change moves to the listeners of c, or after an error back to the former
// ones. Either way it returns those that it opened, which need serving.
func (ls *listeners) change(c *config.Config) ([]*listener, error) {
	var former []binding
	for _, l := range *ls {
		former = append(former, l.binding)
	}
	opened, err := ls.bind(bindings(c))
	if err != nil {
		opened, _ = ls.bind(former) // they were free a moment ago
	}
	return opened, err
}

// bind closes first, since a new address may overlap an old one.
func (ls *listeners) bind(wanted []binding) (opened []*listener, failure error) {
	*ls = slices.DeleteFunc(*ls, func(l *listener) bool {
		unwanted := !slices.Contains(wanted, l.binding)
		if unwanted {
			_ = l.Close()
		}
		return unwanted
	})
	for _, b := range wanted {
		if slices.ContainsFunc(*ls, func(l *listener) bool { return l.binding == b }) {
			continue
		}
		l, err := net.Listen("tcp", b.address.String())
		if err != nil {
			failure = errors.Join(failure, explainListenError(b, err))
			continue
		}
		opened = append(opened, &listener{b, l})
	}
	*ls = append(*ls, opened...)
	return opened, failure
}

func explainListenError(b binding, err error) error {
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("%s: %s is already in use; stop the program that has it, or choose another port", b.role, b.address)
	case errors.Is(err, syscall.EADDRNOTAVAIL):
		return fmt.Errorf("%s: this machine has no address %s; for all of its addresses write :%d", b.role, b.address.Addr(), b.address.Port())
	}
	return fmt.Errorf("%s: %w", b.role, err)
}

func (ls *listeners) closeAll() { _, _ = ls.bind(nil) }
