package message

import (
	"bufio"
	"net/http"
	"slices"
	"strings"
	"testing"
)

func TestMembers(t *testing.T) {
	got := slices.Collect(Members(` a,, b="x,\"y" ,	c,"open`))
	if want := []string{"a", `b="x,\"y"`, "c", `"open`}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestEndToEnd(t *testing.T) {
	fields := Block("connection: X-A\r\nConnection: close\r\nx-a: 1\r\nTE: trailers\r\nX-B: 2\r\nx-b: 3\r\n").Fields().EndToEnd()
	if fields.Block() != "X-B: 2\r\nx-b: 3\r\n" || fields.Get("X-B") != "2, 3" {
		t.Errorf("got %q", fields)
	}
}

func TestValidBlocks(t *testing.T) {
	for block, want := range map[Block]bool{"": true, "A: b\r\n": true, "A: b": false, "A: b\r\n\r\nbody\r\n": false, "A: b\rC: d\r\n": false} {
		if block.Valid() != want {
			t.Errorf("%q: want %t", block, want)
		}
	}
}

// FuzzParse holds the parser against net/http's: they must agree on where any
// request that both take ends.
func FuzzParse(f *testing.F) {
	f.Add("GET / HTTP/1.1\r\nHost: a\r\nX:  b \r\n")
	f.Add("POST /x HTTP/1.0\nContent-Length: 007\n")
	f.Add("PUT /x HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: CHUNKED\r\n")
	f.Fuzz(func(t *testing.T, head string) {
		var r Request
		if r.Parse(head) != nil {
			return
		}
		if !r.Fields.Block().Valid() {
			t.Fatalf("let %q through", r.Fields)
		}
		other, err := http.ReadRequest(bufio.NewReader(strings.NewReader(head + "\r\n\r\n")))
		if err == nil && (other.Method != r.Method || other.RequestURI != r.Target || other.ContentLength != r.Length) {
			t.Fatalf("got %+v, net/http %+v", r, other)
		}
	})
}
