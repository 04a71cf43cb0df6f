package fetch

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"meshcache/proxy/internal/message"
)

const (
	// A relayed body of up to smallBody that comes within smallWait is taken whole.
	smallBody = 64 << 10
	smallWait = 250 * time.Millisecond
)

// Relayed reports whether the body comes by way of another node.
func (a *Answer) Relayed() bool { return a.Direct == nil }

// Detach makes an answer that will not be stored independent of the node that
// relays it, since nothing could take over if that failed. A small body is read
// whole, so the origin is asked only once. For a large one the origin is asked
// directly, and the relay is used only if it refuses, as for a link that works once.
func (c *Client) Detach(ctx context.Context, q *Query, relayed *Answer) (_ *Answer, askedAgain bool) {
	relayed.stream.BePatient()
	if relayed.Length <= smallBody || message.Bodiless(relayed.Status) {
		start := readStart(relayed.Body)
		relayed.Body = readCloser{start, relayed.Body}
		if start.wholeWithin(smallWait + 4*c.Mesh.RoundTrip(relayed.route.node)) {
			return relayed, false
		}
	}
	own := *q
	own.Impatient, own.Finished = true, nil
	direct, err := c.askOrigin(ctx, &own)
	switch {
	case err != nil:
		return relayed, true
	case direct.Status != relayed.Status && relayed.Status < http.StatusMultipleChoices || direct.Irregular():
		_ = direct.Body.Close()
		return relayed, true
	}
	_ = relayed.stream.Close()
	direct.OnClose(func() { _ = relayed.Body.Close() })
	return direct, true
}

// A bodyStart reads the beginning of a body in the background, and then the rest.
type bodyStart struct {
	body    io.Reader
	wanted  atomic.Bool // somebody is waiting to read
	done    chan struct{}
	held    bytes.Buffer
	failure error // io.EOF if it is whole
}

func readStart(body io.Reader) *bodyStart {
	s := &bodyStart{body: body, done: make(chan struct{})}
	go func() {
		defer close(s.done)
		for s.failure == nil && s.held.Len() <= smallBody && !s.wanted.Load() {
			s.held.Grow(4 << 10)
			b := s.held.AvailableBuffer()
			n, err := body.Read(b[:cap(b)])
			s.held.Write(b[:n])
			s.failure = err
		}
	}()
	return s
}

func (s *bodyStart) wholeWithin(limit time.Duration) bool {
	select {
	case <-s.done:
		return s.failure == io.EOF //nolint:errorlint // a wrapped one is a broken connection
	case <-time.After(limit):
		s.wanted.Store(true)
		return false
	}
}

func (s *bodyStart) Read(p []byte) (int, error) {
	<-s.done
	switch {
	case s.held.Len() > 0:
		return s.held.Read(p)
	case s.failure != nil:
		return 0, s.failure
	}
	return s.body.Read(p)
}
