package peerwire

import (
	"bytes"
	"context"
	"io"
	"net"
	"net/netip"
	"reflect"
	"sync/atomic"
	"testing"
	"time"

	"meshcache/proxy/internal/message"
)

var (
	sampleRequest = Request{
		Flags: Relay | Join, Source: "b", Version: `"v"`, Stamp: 300,
		HTTP: message.Request{Method: "GET", Target: "http://a/", Version: "1.0", Fields: message.Fields{{Name: "A", Value: "b"}}},
	}
	sampleHead = Head{Head: message.Head{Status: 200, Length: -1, Block: "A: b\r\n"}, Age: time.Second, Source: netip.MustParseAddr("192.0.2.1"), Offline: true}
)

// Other releases must go on understanding exactly these bytes.
func TestVersionOneOnTheWire(t *testing.T) {
	const (
		request = "\x01\x00\x00\x29\x01\x03\xd8\x04\x02b\x06\"v\"\x3cGET http://a/ HTTP/1.0\r\nA: b\r\n"
		head    = "\x04\x00\x00\x13\x01\x02\x90\x03\x01\xd0\x0f\x08\xc0\x00\x02\x01\x0cA: b\r\n"
	)
	if gotRequest, gotHead := sampleRequest.encode(), sampleHead.encode(); string(gotRequest) != request || string(gotHead) != head {
		t.Errorf("got %q and %q", gotRequest, gotHead)
	}
	const later = "a field of a later release"
	if got, err := parseRequest([]byte(request[headerSize:] + later)); err != nil || !reflect.DeepEqual(got, sampleRequest) {
		t.Errorf("got %+v, %v", got, err)
	}
	if got, err := parseHead([]byte(head[headerSize:] + later)); err != nil || got != sampleHead {
		t.Errorf("got %+v, %v", got, err)
	}
}

// A script is a connection that reads fixed bytes.
type script struct {
	net.Conn
	in io.Reader
}

func (s script) Read(p []byte) (int, error)     { return s.in.Read(p) }
func (script) Write(p []byte) (int, error)      { return len(p), nil }
func (script) Close() error                     { return nil }
func (script) SetDeadline(time.Time) error      { return nil }
func (script) SetReadDeadline(time.Time) error  { return nil }
func (script) SetWriteDeadline(time.Time) error { return nil }

func FuzzFrames(f *testing.F) {
	f.Add(sampleRequest.encode())
	f.Add(append(sampleHead.encode(), "\x02\x00\x00\x00\x05\x00\x00\x02hi\x06\x00\x00\x00"...))
	f.Fuzz(func(t *testing.T, stream []byte) {
		Serve(t.Context(), script{in: bytes.NewReader(stream)}, func(r *Request, _ *Reply) {
			if !r.HTTP.Fields.Block().Valid() {
				t.Fatalf("let %q through", r.HTTP.Fields)
			}
		})
		client := Client{Silence: time.Second, Bytes: new(atomic.Uint64), Dial: func(context.Context, string) (net.Conn, error) {
			return script{in: bytes.NewReader(stream)}, nil
		}}
		defer client.Close()
		head, body, err := client.Ask(t.Context(), "", &sampleRequest, Terms{Patience: time.Second})
		if err != nil {
			return
		}
		defer body.Close()
		n, err := io.Copy(io.Discard, body)
		if hasBody := head.Status != 204 && head.Status != 304; err == nil && hasBody && head.Length >= 0 && n != head.Length {
			t.Fatalf("%d of %d bytes looked whole", n, head.Length)
		}
	})
}
