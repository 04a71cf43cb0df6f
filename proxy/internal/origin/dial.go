package origin

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"time"
)

const (
	// stagger is how long one address has before the next is tried too (RFC 8305).
	stagger      = 300 * time.Millisecond
	maxAddresses = 8
)

// A Choice says who chooses the address of a [Destination].
type Choice uint8

// The choices. Only what comes by the first two may be stored under the name.
const (
	ByName    Choice = iota // this node's lookup
	ByBoth                  // the visitor, if that lookup agrees
	ByVisitor               // the visitor
)

// A Destination is where a request goes.
type Destination struct {
	Host    string // a name, or an address with no brackets
	Port    uint16
	Secure  bool
	Trusted bool // exempt from the destination rule
	// Dialled is the address that an intercepted visitor chose.
	Dialled netip.Addr
	Choice  Choice
	// Replaceable says that the asker has another way to the origin, and so
	// does not wait long for DNS, nor for an address that the visitor did not choose.
	Replaceable bool
}

// Authority names the origin in errors and in the status.
func (d Destination) Authority() string {
	if d.Port == 80 && !d.Secure || d.Port == 443 && d.Secure {
		return d.Host
	}
	return net.JoinHostPort(d.Host, strconv.Itoa(int(d.Port)))
}

// A route is what requests must have in common to share a connection.
type route struct {
	host   string
	port   uint16
	secure bool
}

func (d Destination) route() route { return route{d.Host, d.Port, d.Secure} }

var sessions = tls.NewLRUClientSessionCache(16)

// addresses returns at least one that the destination rule permits, best first.
func (c *Client) addresses(ctx context.Context, to Destination) ([]netip.Addr, error) {
	found := []netip.Addr{to.Dialled}
	if to.Choice != ByVisitor {
		var err error
		if found, err = c.uplink.lookUp(ctx, to); err != nil {
			return nil, err
		}
	}
	if to.Choice == ByBoth && !slices.Contains(found, to.Dialled) {
		return nil, errElsewhere
	}
	if !to.Trusted {
		c.guard.refresh()
	}
	addrs := make([]netip.Addr, 0, len(found))
	for _, addr := range found {
		switch {
		case !to.Trusted && !c.guard.permits(addr):
		case addr == to.Dialled:
			addrs = slices.Insert(addrs, 0, addr)
		default:
			addrs = append(addrs, addr)
		}
	}
	if len(addrs) == 0 {
		return nil, forbiddenError(found[0])
	}
	return addrs[:min(len(addrs), maxAddresses)], nil
}

// Confirms reports whether this node's lookup of the host has the address that was dialled.
func (c *Client) Confirms(ctx context.Context, to Destination) bool {
	found, _ := c.uplink.lookUp(ctx, to)
	return slices.Contains(found, to.Dialled)
}

// LookAhead begins the lookup that Confirms will need.
func (c *Client) LookAhead(to Destination) {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	_, _ = c.uplink.lookUp(ctx, to)
}

// Dial opens a plain connection, or takes one from the pool, which may be nil.
func (c *Client) Dial(ctx context.Context, to Destination, pool *Pool) (*net.TCPConn, *Error) {
	to.Secure = false
	addrs, err := c.addresses(ctx, to)
	if err != nil {
		return nil, classify(to.Authority(), err)
	}
	if pool != nil {
		if conn := pool.take(to, addrs); conn != nil {
			return conn.tcp, nil
		}
	}
	conn, err := c.connect(ctx, to, addrs)
	if err != nil {
		return nil, classify(to.Authority(), err)
	}
	return conn.tcp, nil
}

func (c *Client) connect(ctx context.Context, to Destination, addrs []netip.Addr) (*conn, error) {
	// Addresses that the visitor did not choose may be dead while its own is not.
	elsewhere := to.Replaceable && to.Dialled.IsValid() && addrs[0] != to.Dialled
	if elsewhere {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.uplink.Patience())
		defer cancel()
	}
	conn, err := c.dialAny(ctx, to, addrs)
	if err != nil && elsewhere {
		return nil, elsewhereError{err}
	}
	if err != nil || !to.Secure {
		return conn, err
	}
	secure := tls.Client(conn.tcp, &tls.Config{ServerName: to.Host, ClientSessionCache: sessions, NextProtos: []string{"http/1.1"}})
	if err := secure.HandshakeContext(ctx); err != nil {
		conn.close()
		return nil, err
	}
	conn.Conn = secure
	return conn, nil
}

type dialled struct {
	conn *conn
	err  error
}

// dialAny returns the first connection to be made, or the first error.
func (c *Client) dialAny(ctx context.Context, to Destination, addrs []netip.Addr) (_ *conn, first error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	results, pending, asked := make(chan dialled), 0, to.Choice != ByVisitor
	for len(addrs) > 0 || pending > 0 {
		if len(addrs) > 0 {
			go c.dialOne(ctx, to, addrs[0], results)
			addrs, pending = addrs[1:], pending+1
		}
		select {
		case result := <-results:
			if result.err == nil {
				return result.conn, nil
			}
			pending--
			if first == nil {
				first = result.err
			}
		case <-time.After(stagger + c.uplink.RoundTrip()):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		if !asked {
			addrs, asked = c.otherFamily(ctx, to), true
		}
	}
	return nil, first
}

// otherFamily is where the visitor would have gone next. It never learns that
// its own choice is dead, since this node has accepted the connection.
func (c *Client) otherFamily(ctx context.Context, to Destination) []netip.Addr {
	to.Choice, to.Replaceable = ByBoth, true
	addrs, _ := c.addresses(ctx, to)
	return slices.DeleteFunc(addrs, func(addr netip.Addr) bool { return addr.Is4() == to.Dialled.Is4() })
}

func (c *Client) dialOne(ctx context.Context, to Destination, addr netip.Addr, results chan<- dialled) {
	began := time.Now()
	tcp, err := new(net.Dialer).DialTCP(ctx, "tcp", netip.AddrPort{}, netip.AddrPortFrom(addr, to.Port))
	result := dialled{err: err}
	if err == nil {
		result.conn = &conn{Conn: tcp, tcp: tcp, route: to.route(), remote: addr}
		result.conn.raw, _ = tcp.SyscallConn() // fails only for a nil connection
		c.uplink.signs.Add(1)
		c.uplink.measured(result.conn.roundTrip(time.Since(began)))
	}
	select {
	case results <- result:
	case <-ctx.Done():
		if err == nil {
			_ = tcp.Close()
		}
	}
}
