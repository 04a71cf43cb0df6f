package proxy

import (
	"cmp"
	"crypto/tls"
	"errors"
	"net"
	"strconv"
	"sync"
	"time"

	"meshcache/proxy/internal/front"
)

const (
	helloTimeout     = 5 * time.Second
	handshakeTimeout = 20 * time.Second
)

var errNotOurs = errors.New("not a site that is served here")

// serveTLS ends TLS if the client names a site that has a good certificate. It
// joins anything else, untouched, to destination, which may be "" if unknown.
func (p *Proxy) serveTLS(c *front.Conn, destination string) {
	tcp, early := c.Hijack()
	conn := &undecidedConn{Conn: tcp, heard: append([]byte(nil), early...), closed: make(chan struct{})}
	config := p.secure.config(func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		host := normalHost(hello.ServerName)
		site := p.settings.Load().siteOf(host)
		if site == nil {
			return nil, errNotOurs
		}
		certificate, problem := site.current()
		if problem != "" {
			destination = cmp.Or(destination, site.address(host))
			return nil, errNotOurs
		}
		conn.site = site
		return certificate, tcp.SetDeadline(time.Now().Add(handshakeTimeout))
	})
	_ = tcp.SetReadDeadline(time.Now().Add(helloTimeout))
	secured := tls.Server(conn, config)
	err := secured.Handshake()
	_ = tcp.SetDeadline(time.Time{})
	switch {
	case err == nil:
		p.secure.serve(secured, conn.closed)
	case conn.site == nil && destination != "":
		p.spliceTo(c, destination, conn.heard)
	}
}

// address is where a client that connected directly is passed through to.
func (s *site) address(host string) string {
	port := strconv.Itoa(httpsPort)
	if s.Origin != nil && s.Origin.Scheme == "https" {
		return net.JoinHostPort(s.Origin.Hostname(), cmp.Or(s.Origin.Port(), port))
	}
	return net.JoinHostPort(host, port)
}

// An undecidedConn keeps what it reads, and writes nothing, until it has a site.
type undecidedConn struct {
	net.Conn
	site     *site
	heard    []byte
	replayed int

	once   sync.Once
	closed chan struct{}
}

func (c *undecidedConn) Read(p []byte) (int, error) {
	if c.replayed < len(c.heard) {
		n := copy(p, c.heard[c.replayed:])
		c.replayed += n
		return n, nil
	}
	n, err := c.Conn.Read(p)
	if c.site == nil {
		c.heard = append(c.heard, p[:n]...)
		c.replayed += n
	} else {
		c.heard = nil
	}
	return n, err
}

func (c *undecidedConn) Write(p []byte) (int, error) {
	if c.site == nil {
		return 0, errNotOurs
	}
	return c.Conn.Write(p)
}

func (c *undecidedConn) Close() error {
	c.once.Do(func() { close(c.closed) })
	return c.Conn.Close()
}
