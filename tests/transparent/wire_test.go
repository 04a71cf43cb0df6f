//go:build system

package transparent

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net"
	"net/http"
	"strings"
	"time"

	"meshcache/tests/internal/rig"
)

// A wire is a raw socket's side of a row. It sends just what it is told to, and
// reads responses with net/http's strict parser. After an error it does nothing.
type wire struct {
	from    *rig.Host
	path    string
	address string // to dial at the first send

	conn     *net.TCPConn
	in       *bufio.Reader
	received bytes.Buffer
	account  strings.Builder
	err      error
}

func overRawSocket(from *route, _ int, r row) (string, error) {
	w := &wire{from: from.visitor, path: r.path("raw"), address: rig.WebAddress}
	if r.raw == nil {
		w.ask(get)
	} else {
		r.raw(w)
	}
	if w.conn != nil {
		_ = w.conn.Close()
	}
	return w.account.String(), w.err
}

// asking is a row's script of requests on one connection, each after the answer to the last.
func asking(requests ...string) func(*wire) {
	return func(w *wire) {
		for _, request := range requests {
			w.ask(request)
		}
	}
}

func (w *wire) do(step func() error) {
	if w.err == nil {
		w.err = step()
	}
}

func (w *wire) dial() error {
	conn, err := w.from.Dial(context.Background(), "tcp", net.JoinHostPort(w.address, "80"))
	if err != nil {
		return err
	}
	w.conn, w.in = conn.(*net.TCPConn), bufio.NewReader(io.TeeReader(conn, &w.received))
	return conn.SetDeadline(time.Now().Add(patience))
}

// send writes text, in which {path} stands for the row's.
func (w *wire) send(text string) {
	if w.conn == nil {
		w.do(w.dial)
	}
	w.do(func() error {
		_, err := io.WriteString(w.conn, strings.ReplaceAll(text, "{path}", w.path))
		return err
	})
}

func (w *wire) halfClose() { w.do(func() error { return w.conn.CloseWrite() }) }

func (w *wire) ask(request string) {
	w.send(request)
	method, _, _ := strings.Cut(request, " ")
	w.receive(method)
}

// receive accounts for the status and the body of the next final response.
func (w *wire) receive(method string) {
	w.do(func() error {
		for {
			response, err := http.ReadResponse(w.in, &http.Request{Method: method})
			if err != nil {
				return err
			}
			if response.StatusCode >= http.StatusOK || response.StatusCode == http.StatusSwitchingProtocols {
				defer response.Body.Close()
				return w.note(response)
			}
		}
	})
}

// note leaves out the boundary between ranges, which is the sender's to choose.
func (w *wire) note(response *http.Response) error {
	fmt.Fprintf(&w.account, "%d %s\n", response.StatusCode, response.Header.Get("Content-Range"))
	kind, parameters, _ := mime.ParseMediaType(response.Header.Get("Content-Type"))
	if kind != "multipart/byteranges" {
		_, err := io.Copy(&w.account, response.Body)
		return err
	}
	for parts := multipart.NewReader(response.Body, parameters["boundary"]); ; {
		part, err := parts.NextPart()
		if err == io.EOF {
			return nil
		} else if err != nil {
			return err
		}
		fmt.Fprintf(&w.account, "\n%s\n", part.Header.Get("Content-Range"))
		if _, err := io.Copy(&w.account, part); err != nil {
			return err
		}
	}
}

// await reads up to the end of a text, whatever comes before it.
func (w *wire) await(text string) {
	w.do(func() error {
		for read := []byte{}; !bytes.HasSuffix(read, []byte(text)); {
			b, err := w.in.ReadByte()
			if err != nil {
				return fmt.Errorf("got %.100q and no %q: %w", read, text, err)
			}
			read = append(read, b)
		}
		w.account.WriteString(text)
		return nil
	})
}

// drain accounts for all that comes until the connection ends.
func (w *wire) drain() {
	w.do(func() error {
		_, err := io.Copy(&w.account, w.in)
		return err
	})
}

// noteLines accounts for the lines received so far that have one of these
// beginnings in any case, as they were spelt and ordered.
func (w *wire) noteLines(beginnings ...string) {
	for line := range strings.Lines(w.received.String()) {
		for _, beginning := range beginnings {
			if strings.HasPrefix(strings.ToLower(line), beginning) {
				w.account.WriteString(line)
			}
		}
	}
}

// reading is the script of a device that looks for such lines in the answer to a GET.
func reading(beginnings ...string) func(*wire) {
	return func(w *wire) {
		w.ask(get)
		w.noteLines(beginnings...)
	}
}
