package origin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http/httputil"
	"net/netip"
	"sync"
	"time"

	"meshcache/proxy/internal/buffer"
	"meshcache/proxy/internal/message"
)

const (
	checkEvery = 500 * time.Millisecond
	// busyFactor stretches the patience while other origins are heard from.
	busyFactor = 3
	// recheckEvery keeps an outage in the status while somebody waits it out.
	recheckEvery = 5 * time.Second
)

var headBuffers = sync.Pool{New: func() any { return new([]byte) }}

// An attempt is one request, from its first packet to its head. It notes an
// origin that makes no contact, and gives up on it if the request is impatient.
// One that has acknowledged the request may take for ever: that is a long poll.
type attempt struct {
	request *Request
	uplink  *Uplink
	ctx     context.Context
	cancel  context.CancelCauseFunc
	began   time.Time
	signs   uint32
	tried   netip.Addr

	mu     sync.Mutex
	timer  *time.Timer // nil once it has ended
	due    time.Time
	conn   *conn
	reused bool
}

func newAttempt(ctx context.Context, uplink *Uplink, request *Request) *attempt {
	a := &attempt{request: request, uplink: uplink, began: time.Now(), signs: uplink.signs.Load()}
	a.ctx, a.cancel = context.WithCancelCause(ctx)
	patience := uplink.Patience()
	a.mu.Lock()
	defer a.mu.Unlock()
	a.timer, a.due = time.AfterFunc(patience, a.check), a.began.Add(patience)
	return a
}

func (a *attempt) repeatable() bool { return a.request.Body == nil && a.request.Safe() }

func (a *attempt) check() {
	a.mu.Lock()
	defer a.mu.Unlock()
	waited := time.Since(a.began)
	if a.timer == nil || a.conn != nil && a.conn.inContact(waited) {
		return
	}
	heard := a.uplink.signs.Load() != a.signs
	starved := time.Since(a.due) > checkEvery/2 // this machine is the slow one
	next := recheckEvery
	switch overdue := waited >= busyFactor*a.uplink.Patience(); {
	case (heard || starved) && !overdue:
		next = checkEvery
	case a.request.Impatient:
		a.cancel(errNoContact)
		return
	case overdue && a.reused && a.repeatable():
		a.conn.close() // perhaps only this connection is dead, as when a NAT has forgotten it
		a.conn, a.reused = nil, false
	default:
		a.uplink.failed(a.request.To.Authority(), true)
	}
	a.due = time.Now().Add(next)
	a.timer.Reset(next)
}

func (a *attempt) end() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.timer.Stop()
	a.timer = nil
}

func (a *attempt) use(c *conn, reused bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.conn, a.reused = c, reused
}

// send writes the request to a connection and reads the head of its answer.
func (a *attempt) send(c *conn, reused bool) (*Response, error) {
	a.use(c, reused)
	c.idle = time.Time{}
	sent := time.Now()
	body := newBody(a, c)
	head, err := a.exchange(body)
	if err != nil {
		body.abandon()
		a.use(nil, false)
		if reused {
			err = fmt.Errorf("%w: %w", ErrIdleClosed, err)
		}
		return nil, err
	}
	if reused {
		a.uplink.measured(c.roundTrip(time.Since(sent)))
	}
	body.frame(&head, a.request)
	return &Response{Response: head, Source: c.remote, Body: body}, nil
}

func (a *attempt) exchange(body *Body) (message.Response, error) {
	request, c := a.request, body.conn
	head := headBuffers.Get().(*[]byte)
	*head = request.Append((*head)[:0])
	_, err := c.Write(*head)
	headBuffers.Put(head)
	if err != nil {
		return message.Response{}, err
	}
	if request.Body != nil {
		body.uploading.Store(true)
		go upload(body, request.Body, request.Length == message.Unknown)
	}
	if request.Finished != nil {
		body.finishWith(request.Finished)
	}
	for {
		response, err := message.ReadResponse(body.in, request.Method)
		if err != nil || !response.Interim() {
			return response, err
		}
		if request.Interim != nil {
			request.Interim(&response)
		}
	}
}

// upload runs beside the reading of the response, which may come at any time.
func upload(response *Body, source io.Reader, chunked bool) {
	c, watched := response.conn, &uploadSource{Reader: source}
	var err error
	if chunked {
		_, err = buffer.Copy(httputil.NewChunkedWriter(c), watched)
		if err == nil {
			_, err = io.WriteString(c, "0\r\n\r\n")
		}
	} else {
		_, err = buffer.Copy(c, watched)
	}
	response.uploading.Store(err != nil)
	if watched.failed || response.finished.Load() {
		c.closeWrite() // the origin sees a cut for what it is, and may still answer
	}
}

type uploadSource struct {
	io.Reader
	failed bool
}

func (s *uploadSource) Read(p []byte) (int, error) {
	n, err := s.Reader.Read(p)
	s.failed = err != nil && !errors.Is(err, io.EOF)
	return n, err
}
