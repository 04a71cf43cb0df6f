//go:build system

package hall

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptrace"
	"strings"

	"github.com/coder/websocket"
)

// A talk is one connection that is used now and then.
type talk struct {
	*visitor
	what string
	turn func(context.Context) error
}

// say begins one exchange.
func (t talk) say() *request { return t.try(t.what, t.turn) }

// keepAlive has made a first request. A later one fails if the connection has not lasted.
func (v *visitor) keepAlive(base string) talk {
	client, dials := v.newClient(), 0
	t := talk{v, "a request on one connection to " + base, func(ctx context.Context) error {
		trace := &httptrace.ClientTrace{GotConn: func(c httptrace.GotConnInfo) {
			if !c.Reused {
				dials++
			}
		}}
		if err := new(request).download(httptrace.WithClientTrace(ctx, trace), client, base, noStore("turn", 3000)); err != nil || dials == 1 {
			return err
		}
		return fmt.Errorf("it took %d connections", dials)
	}}
	t.say().wait()
	return t
}

// socket has had a first echo on a WebSocket.
func (v *visitor) socket(base string) talk {
	var ws *websocket.Conn
	client := v.newClient()
	client.Transport.(*http.Transport).ForceAttemptHTTP2 = false
	t := talk{v, "an echo on a WebSocket to " + base, func(ctx context.Context) (err error) {
		if ws == nil {
			if ws, _, err = websocket.Dial(ctx, base+"/socket", &websocket.DialOptions{HTTPClient: client}); err != nil { //nolint:bodyclose // the library does
				return err
			}
			v.hall.t.Cleanup(func() { _ = ws.CloseNow() })
		}
		sent := strings.Repeat("hello ", 400)
		if err := ws.Write(ctx, websocket.MessageBinary, []byte(sent)); err != nil {
			return err
		}
		for heard := ""; heard != sent; {
			_, part, err := ws.Read(ctx)
			if heard += string(part); err != nil || !strings.HasPrefix(sent, heard) {
				return fmt.Errorf("after %d bytes: %w", len(heard), err)
			}
		}
		return nil
	}}
	t.say().wait()
	return t
}

// talks are of every kind, over IPv4 and IPv6. The sites' requests use HTTP/2.
func (v *visitor) talks() (all []talk) {
	for _, base := range everyBase {
		all = append(all, v.keepAlive(base), v.socket(base))
	}
	return all
}

func sayAll(talks []talk) {
	var said []*request
	for _, t := range talks {
		said = append(said, t.say())
	}
	for _, r := range said {
		r.wait()
	}
}
