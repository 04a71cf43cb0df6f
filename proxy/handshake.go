package proxy

import (
	"context"
	"crypto"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"meshcache/proxy/internal/front"
	"meshcache/proxy/internal/origin"
)

const (
	helloTimeout = 5 * time.Second
	// handshakeTimeout runs from a handshake's turn, and allows for a lossy radio.
	handshakeTimeout = time.Minute
	// queuePatience is how long a handshake waits for its turn if it can go elsewhere.
	queuePatience = time.Second
	// slowSignature is the time from which a key cannot keep up with a crowd.
	slowSignature = 50 * time.Millisecond
)

var errNotOurs = errors.New("not a site that is served here")

// A handshake is the opening of a TLS connection.
type handshake struct {
	proxy  *Proxy
	client *front.Conn
	conn   *undecidedConn
	// If it is not served here, it goes on far, or else to a destination with a Host.
	to  origin.Destination
	far *net.TCPConn
	why reason
}

// serveTLS ends TLS if the client names a site that this node can serve. It joins
// anything else, untouched, to the destination, which has no Host if it is unknown.
func (p *Proxy) serveTLS(c *front.Conn, to origin.Destination) {
	tcp, early := c.Hijack()
	beneath := &front.Gatherer{TCPConn: tcp}
	conn := &undecidedConn{Conn: beneath, heard: slices.Clone(early), closed: make(chan struct{})}
	conn.session.client = c.Client
	if to.Dialled.IsValid() {
		conn.session.dialled = netip.AddrPortFrom(to.Dialled, to.Port)
	}
	h := &handshake{proxy: p, client: c, conn: conn, to: to, why: reasonTunnel}
	_ = tcp.SetReadDeadline(time.Now().Add(helloTimeout))
	secured := tls.Server(conn, &tls.Config{GetConfigForClient: h.decide})
	err := secured.Handshake()
	conn.endTurn()
	_ = tcp.SetDeadline(time.Time{})
	switch {
	case err == nil:
		p.serveSecured(c, &front.Secure{Conn: secured, Beneath: beneath}, conn)
	case h.far != nil:
		p.splice(c, h.far, conn.heard, h.why)
	case !conn.decided() && h.to.Host != "":
		p.spliceTo(c, h.to, conn.heard, h.why)
	}
}

func (p *Proxy) serveSecured(c *front.Conn, secured *front.Secure, conn *undecidedConn) {
	if secured.ConnectionState().NegotiatedProtocol == "h2" {
		p.http2.serve(sessionConn{secured.Batched(), &conn.session}, conn.closed)
		return
	}
	defer secured.Close()
	conn.session.conn = c.Over(secured)
	p.serveSession(&conn.session)
}

// decide runs at the ClientHello, which a resumed session has too.
func (h *handshake) decide(hello *tls.ClientHelloInfo) (*tls.Config, error) {
	s, host := h.proxy.settings.Load(), normalHost(hello.ServerName)
	site := s.siteOf(host)
	if site == nil {
		return nil, errNotOurs
	}
	certificate, problem := site.current()
	if problem != "" {
		if h.to.Host == "" {
			h.to = site.passDestination(host, h.client.Client.IsLoopback())
		}
		return nil, errNotOurs
	}
	if site.mirror != nil {
		h.to = origin.Destination{} // no server is at its address to step aside for
	}
	if h.client.Overflows() && (site.mirror == nil || !h.proxy.awaitRoom(h.client)) {
		h.why = reasonOverload
		return nil, errNotOurs
	}
	if h.to.Dialled.IsValid() {
		h.far, h.why = site.detour(s, host, h.to), reasonAddress
	}
	if h.far != nil || !h.awaitRoom(s, site, slices.Contains(hello.SupportedProtos, "h2")) {
		return nil, errNotOurs
	}
	h.conn.session.secured = site
	config := &tls.Config{
		Certificates: []tls.Certificate{*certificate}, NextProtos: []string{"h2", "http/1.1"},
		DynamicRecordSizingDisabled: true, // a small response is then one record, not four
	}
	config.SetSessionTicketKeys([][32]byte{site.currentTicketKey()})
	return config, h.conn.SetDeadline(time.Now().Add(handshakeTimeout))
}

// awaitRoom gets memory and a turn at the processor. Handshakes take turns
// because a crowd that shared the processor would all time out together. One that
// has to wait goes to its own destination, unless that cannot be reached.
func (h *handshake) awaitRoom(s *settings, site *site, multiplexed bool) bool {
	intercepted := h.to.Dialled.IsValid()
	charged := intercepted && h.client.ChargeTLS(false, multiplexed)
	if charged && h.awaitTurn(queuePatience) {
		return true
	}
	if intercepted {
		h.far, h.why = site.origin.dialVisitors(h.proxy, s, h.to), reasonOverload
	}
	return h.far == nil && (charged || h.client.ChargeTLS(true, multiplexed)) && h.awaitTurn(handshakeTimeout)
}

func (h *handshake) awaitTurn(patience time.Duration) bool {
	turns := h.proxy.handshakes
	select {
	case turns <- struct{}{}:
	default:
		ctx, cancel := context.WithTimeout(h.proxy.ctx, patience)
		defer cancel()
		select {
		case turns <- struct{}{}:
		case <-ctx.Done():
			return false
		}
	}
	h.conn.turn = turns
	return true
}

// passDestination is where a client that connected directly is passed through to.
func (s *site) passDestination(host string, trusted bool) origin.Destination {
	to := (&target{scheme: "https", host: host, port: httpsPort, site: s}).destination()
	if !to.Secure {
		to = origin.Destination{Host: host, Port: httpsPort}
	}
	to.Trusted = trusted
	return to
}

// ticketKeyOf is the same on every AP that has the certificate, so a visitor who
// walks on resumes the session. Whoever has the private key could pose as the site anyway.
func ticketKeyOf(pair *tls.Certificate) (key [32]byte) {
	secret, err := x509.MarshalPKCS8PrivateKey(pair.PrivateKey)
	if err == nil {
		secret, err = hkdf.Key(sha256.New, secret, pair.Certificate[0], "meshcache session tickets", len(key))
	}
	copy(key[:], secret)
	if err != nil {
		_, _ = rand.Read(key[:])
	}
	return key
}

func (s *site) currentTicketKey() [32]byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ticketKey
}

// signsSlowly reports whether the key is RSA, and too slow on this processor.
func signsSlowly(pair *tls.Certificate) bool {
	key, isRSA := pair.PrivateKey.(*rsa.PrivateKey)
	for tries := 0; isRSA && tries < 2; tries++ { // the first may have had to wait for the processor
		began := time.Now()
		_, _ = key.Sign(rand.Reader, make([]byte, sha256.Size), crypto.SHA256)
		if time.Since(began) < slowSignature {
			return false
		}
	}
	return isRSA
}

// An undecidedConn keeps what it reads, and writes nothing, until its session has a site.
type undecidedConn struct {
	net.Conn
	session  session
	heard    []byte
	replayed int
	turn     chan struct{} // while it holds a turn at the processor

	once   sync.Once
	closed chan struct{}
}

func (c *undecidedConn) decided() bool { return c.session.secured != nil }

func (c *undecidedConn) Read(p []byte) (int, error) {
	if c.replayed < len(c.heard) {
		n := copy(p, c.heard[c.replayed:])
		c.replayed += n
		return n, nil
	}
	n, err := c.Conn.Read(p)
	if c.decided() {
		c.heard = nil
	} else {
		c.heard = append(c.heard, p[:n]...)
		c.replayed += n
	}
	return n, err
}

// Write ends the turn: the server's first flight has all its costly work in it.
func (c *undecidedConn) Write(p []byte) (int, error) {
	if !c.decided() {
		return 0, errNotOurs
	}
	c.endTurn()
	return c.Conn.Write(p)
}

func (c *undecidedConn) endTurn() {
	if c.turn != nil {
		<-c.turn
		c.turn = nil
	}
}

func (c *undecidedConn) Close() error {
	c.once.Do(func() { close(c.closed) })
	return c.Conn.Close()
}
