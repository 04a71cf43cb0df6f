package proxy

import (
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"meshcache/cachestore"
	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/rfc9111"
)

var (
	errNotCached = &message.Refusal{Status: http.StatusGatewayTimeout, Reason: "this is not in the cache, and the request said only-if-cached"}

	// errMiss says that the store cannot answer, and that nothing has been sent.
	errMiss = errors.New("the store has no answer")
	// errIrregular says that the transaction's unsent answer is best passed on as it came.
	errIrregular = errors.New("the origin's answer is not regular HTTP")
)

// A recipient is where a transaction's response goes.
type recipient interface {
	// start comes first, and once. age is to be shown unless it is negative.
	start(head message.Head, age time.Duration)
	send(bytes io.WriterTo, from fill.Source) (int64, error)
	// flush sends the head if it is still held back.
	flush()
	// gone ends when the recipient has, and finished when it will send no more.
	gone() context.Context
	finished() context.Context
}

// A transaction is the cache's handling of one GET or HEAD.
type transaction struct {
	proxy    *Proxy
	settings *settings
	out      recipient
	request
	report

	copy    storedCopy // in use, if copy.object is not nil
	sawCopy bool       // a 200 was stored when the request came, of use to it or not
	variant string     // as far as other stored variants of the name tell
	reader  fill.Reader
	// inflating says that the copy is gzipped, which the recipient has not asked for.
	inflating bool

	leading *fetch.Flight // that others follow
	alone   bool          // following has been in vain
	widened bool          // it has been allowed to fetch whole slices for its ranges
	history fetch.History
	unsent  *fetch.Answer // with errIrregular
}

// A storedCopy is a response in the store, held for one request.
type storedCopy struct {
	object *cachestore.Object
	rfc9111.Record
	age rfc9111.Age
}

// run answers the request. An error before the response has begun is the
// entry's to answer: a reason asks for a pass. After that, the entry must abort.
func (t *transaction) run() error {
	for waits := 0; ; {
		if err := t.answerFromStore(); !errors.Is(err, errMiss) {
			return err
		}
		flight := t.findFlight(waits)
		if flight == nil {
			return t.answerByFetching()
		}
		if flight != t.leading { // a new leader looks again: a flight may have just finished
			t.follow(flight)
			waits++
		}
	}
}

func (t *transaction) start(head message.Head, age time.Duration) {
	t.finishFlight(fetch.ShareAgain)
	t.status = head.Status
	t.out.start(head, age)
}

func (t *transaction) hold(object *cachestore.Object, record rfc9111.Record) {
	t.copy = storedCopy{object: object, Record: record, age: record.Age(t.proxy.clock)}
}

func (t *transaction) releaseCopy() {
	if t.copy.object != nil {
		t.reader.Close()
		t.copy.object.Release()
		t.copy = storedCopy{}
	}
}

// close lets go of everything. It may be called again.
func (t *transaction) close() {
	t.finishFlight(fetch.GoAlone)
	t.releaseCopy()
	if t.unsent != nil {
		_ = t.unsent.Body.Close()
		t.unsent = nil
	}
}

// Context implements [fill.Visitor].
func (t *transaction) Context() context.Context { return t.out.gone() }

// Send implements [fill.Visitor].
func (t *transaction) Send(bytes io.WriterTo, source fill.Source) (int64, error) {
	n, err := t.out.send(bytes, source)
	t.sent[source] += n
	return n, err
}
