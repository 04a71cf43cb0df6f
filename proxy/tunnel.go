package proxy

import (
	"context"
	"net"
	"net/http"
	"strconv"

	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/front"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/origin"
)

var errConnectPort = &message.Refusal{Status: http.StatusForbidden, Reason: "CONNECT is only allowed to port 443"}

// connect opens a tunnel, or serves a venue site within it.
func (v *visit) connect() error {
	p, c := v.proxy, v.session.conn
	host, port, err := net.SplitHostPort(v.Target)
	v.verdict = verdict{outcome: Pass, forwarded: "method", reason: reasonTunnel}
	if err != nil || port != strconv.Itoa(httpsPort) || v.session.secured != nil || v.body != nil {
		return errConnectPort
	}
	to := origin.Destination{Host: host, Port: httpsPort, Trusted: v.trusted}
	if v.settings.siteOf(normalHost(host)) != nil {
		v.establish(c)
		p.serveTLS(c, to)
		return nil
	}
	far, failure := v.settings.origin.Dial(v.gone(), to, nil)
	if failure != nil {
		return failure
	}
	v.establish(c)
	v.sent[fill.Origin] = p.join(c, far, nil)
	return nil
}

func (v *visit) establish(c *front.Conn) {
	v.status = http.StatusOK
	v.proxy.tally.count(Pass)
	c.Establish(v.appendStatus(nil, v.proxy.pseudonym))
}

// spliceTo joins a client to a destination, and resets it if that fails. early
// is what has been read from the client already.
func (p *Proxy) spliceTo(c *front.Conn, to origin.Destination, early []byte, why reason) {
	far, failure := p.settings.Load().origin.Dial(p.ctx, to, nil)
	switch {
	case failure != nil:
		p.log.Debug("cannot pass a connection on", "error", failure)
		_ = c.TCP().SetLinger(0)
	case far.RemoteAddr().String() == c.TCP().LocalAddr().String():
		_ = far.Close() // it has come back here
	default:
		p.splice(c, far, early, why)
	}
}

// splice is join for a connection that carries no request to count it under.
func (p *Proxy) splice(c *front.Conn, far *net.TCPConn, early []byte, why reason) {
	p.tally.count(Pass)
	var sent bytesBySource
	sent[fill.Origin] = p.join(c, far, early)
	p.tally.add(&verdict{outcome: Pass, reason: why}, &sent)
}

// join copies both ways until both have ended, and returns the bytes that the client got.
func (p *Proxy) join(c *front.Conn, far *net.TCPConn, early []byte) int64 {
	defer context.AfterFunc(p.ctx, func() { _ = far.Close() })()
	return c.Splice(far, early).Finish(p.uplink.Count(far))
}
