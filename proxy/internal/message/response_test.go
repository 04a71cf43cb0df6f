package message

import (
	"bufio"
	"bytes"
	"io"
	"net/http"
	"net/http/httputil"
	"strings"
	"testing"
	"testing/iotest"
)

func TestWhatIsRegularAndHowItEnds(t *testing.T) {
	const ok = "HTTP/1.1 200 OK\r\n"
	for head, want := range map[string]struct {
		framing   Framing
		irregular bool
	}{
		ok + "Content-Length: 5":                                {Counted, false},
		ok + "transfer-encoding: CHUNKED":                       {Chunked, false},
		ok + "X : y":                                            {UntilClose, false},
		"HTTP/1.0 304\nContent-Length: 5":                       {NoBody, false},
		ok + "Content-Length: 5\r\nContent-Length: 5":           {Counted, true},
		ok + "Content-Length: 5\r\nTransfer-Encoding: chunked":  {Chunked, true},
		ok + "Transfer-Encoding: identity\r\nContent-Length: 5": {Counted, true},
		ok + "Transfer-Encoding: gzip":                          {UntilClose, true},
		ok + "Content-Length : 5":                               {Counted, true},
		ok + "Content-Length: +5":                               {UntilClose, true},
		ok + "X: a\r\n b":                                       {UntilClose, true},
		"HTTP/1.0 200 OK\r\nTransfer-Encoding: chunked":         {UntilClose, true},
		"HTTP/1.1 204 None\r\nContent-Length: 5":                {NoBody, true},
		"HTTP/1.1":                                              {UntilClose, true},
		"ICY 200 OK":                                            {UntilClose, true},
	} {
		r, err := ReadResponse(bufio.NewReader(strings.NewReader(head+"\r\n\r\n")), "GET")
		if err != nil || r.Framing != want.framing || r.Irregular != want.irregular {
			t.Errorf("%q: got %+v, %v", head, r, err)
		}
	}
}

// FuzzResponse wants no byte lost, and net/http to agree on where a regular response ends.
func FuzzResponse(f *testing.F) {
	f.Add("HTTP/1.1 200 OK\r\nContent-Length: 2\r\nX:  a \r\n\r\nhi")
	f.Add("HTTP/1.0 404\nA: b\n c\nTransfer-Encoding: chunked\n\n0\n\n")
	f.Add("ICY 200 OK\r\n")
	f.Fuzz(func(t *testing.T, stream string) {
		in := bufio.NewReader(iotest.HalfReader(strings.NewReader(stream)))
		r, err := ReadResponse(in, "GET")
		if rest, _ := io.ReadAll(in); r.Raw+string(rest) != stream || err != nil && stream != "" || !r.Fields.Block().Valid() {
			t.Fatalf("got %+v, %v and %q", r, err, rest)
		}
		if r.Status != 0 && WithLines(r.Raw, nil) != r.Raw {
			t.Fatalf("%q is changed by no lines", r.Raw)
		}
		other, err := http.ReadResponse(bufio.NewReader(strings.NewReader(stream)), nil)
		if err != nil || r.Irregular {
			return
		}
		defer other.Body.Close()
		if other.StatusCode != r.Status || r.Framing != NoBody && other.ContentLength != r.Length {
			t.Fatalf("got %+v, net/http %+v", r, other)
		}
	})
}

// FuzzChunks wants whatever net/http takes for a whole body to be read alike, and no cut one to look whole.
func FuzzChunks(f *testing.F) {
	f.Add("2;a=b\r\nhi\r\n1\r\n!\r\n0\r\nX: y\r\n\r\n")
	f.Add("02 \nhi\n0\n\n")
	f.Fuzz(func(t *testing.T, stream string) {
		read := func(stream string) ([]byte, error) {
			return io.ReadAll(&ChunkReader{In: bufio.NewReader(iotest.OneByteReader(strings.NewReader(stream)))})
		}
		got, err := read(stream)
		want, strict := io.ReadAll(httputil.NewChunkedReader(strings.NewReader(stream)))
		if strict == nil && (!bytes.Equal(got, want) || err != nil && strings.Count(stream, "\n") < maxTrailers) {
			t.Fatalf("got %q and %v, want %q", got, err, want)
		}
		if half, cut := read(stream[:len(stream)/2]); err == nil && cut == nil && !bytes.Equal(half, got) {
			t.Fatalf("%q looked whole", half)
		}
	})
}
