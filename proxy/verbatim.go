package proxy

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"net"
	"net/http"

	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/origin"
)

// Where this node cannot be sure of the end of a message, it joins the visitor
// to the origin for the rest of the connection. The two then frame it as they
// would with no proxy, and nobody else ever uses that connection.

// openEnded reports whether more may follow a request's head than a length says.
func (v *visit) openEnded() bool {
	uploads := !v.Safe() && v.Method != http.MethodDelete
	return v.Length == message.Unknown || v.Fields.Has("Upgrade") || uploads && !v.Fields.Has("Content-Length")
}

// passVerbatim sends an intercepted request on as it came.
func (v *visit) passVerbatim(why reason) error {
	v.notePass(why)
	conn := v.session.conn
	far, failure := v.settings.origin.Dial(v.gone(), v.dialledDestination(), v.session.upstream)
	if failure != nil {
		return failure
	}
	defer context.AfterFunc(v.proxy.ctx, func() { _ = far.Close() })()
	splice := conn.Splice(far, []byte(message.WithLines(conn.RawHead, []byte(v.proxy.loopField.Block()))))
	in := bufio.NewReaderSize(v.proxy.uplink.Count(far), 1<<10)
	response, err := message.ReadResponse(in, v.Method)
	for err == nil && response.Interim() {
		_, _ = io.WriteString(conn.TCP(), response.Raw) // a failure shows in what follows
		response, err = message.ReadResponse(in, v.Method)
	}
	if err == nil {
		v.source = v.dialled.Addr()
		v.invalidateAfter(&response)
		_, _ = io.WriteString(conn.TCP(), v.startVerbatim(&response, ""))
	}
	v.sent[fill.Origin] = splice.Finish(in)
	return nil
}

// startVerbatim returns the head to send.
func (v *visit) startVerbatim(response *message.Response, lines message.Block) string {
	v.status = max(response.Status, http.StatusContinue)
	v.proxy.tally.count(Pass)
	if response.Status == 0 {
		return response.Raw
	}
	return message.WithLines(response.Raw, v.appendStatus([]byte(lines), v.proxy.pseudonym))
}

// sendIrregular sends on what the cache fetched. Over HTTP/2, which frames
// every response anew, that is what could be made of it.
func (v *visit) sendIrregular(a *fetch.Answer) error {
	v.verdict = verdict{outcome: Pass, forwarded: v.forwarded, reason: reasonIrregular, source: a.Source}
	if v.session.conn == nil && a.Status >= http.StatusOK {
		return v.streamBody(a, reasonIrregular)
	}
	return v.sendVerbatim(a.Direct)
}

func (v *visit) sendVerbatim(response *origin.Response) error {
	conn := v.session.conn
	if conn == nil || response.Status == http.StatusSwitchingProtocols && !v.session.transparent() {
		return errIrregular
	}
	far, early := response.Body.Hijack()
	rest := v.proxy.uplink.Count(io.MultiReader(bytes.NewReader(early), far))
	if tcp, plain := far.(*net.TCPConn); plain && v.session.transparent() && response.Source == v.dialled.Addr() && conn.BodyRead() {
		splice := conn.Splice(tcp, nil)
		_, _ = io.WriteString(conn.TCP(), v.startVerbatim(&response.Response, ""))
		v.sent[fill.Origin] = splice.Finish(rest)
		return nil
	}
	// The visitor's next request may be for another server, so this is its last.
	body := response.Body
	defer context.AfterFunc(v.gone(), func() { _ = body.Close() })()
	body.FinishWith(v.finished())
	conn.StartVerbatim(v.startVerbatim(&response.Response, "Connection: close\r\n"))
	conn.Flush()
	_, err := v.Send(pouring{rest}, fill.Origin)
	return err
}
