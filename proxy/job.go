package proxy

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync"
	"time"

	"meshcache/cachestore"
	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/front"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/rfc9111"
)

const (
	// maxRefresh is how much of a changed body is fetched with nobody waiting.
	maxRefresh = 16 << 20
	// refreshPatience frees the place of a refresh whose origin never answers.
	refreshPatience = 30 * time.Second
	// One origin that hangs must leave room for the others.
	maxRefreshes         = 128
	maxRefreshesByOrigin = 32
)

var errEnough = errors.New("the rest is left until somebody asks")

// A job is a request that the proxy makes up itself, to fill the store.
type job struct {
	transaction
	ctx  context.Context
	sink io.Writer // of the body
	head message.Head
	// progress is told of the head, as zero bytes, and of each run of bytes. It may end the job.
	progress func(n int64, from fill.Source) error
}

func (p *Proxy) newJob(ctx context.Context, s *settings, r request) *job {
	j := &job{transaction: transaction{proxy: p, settings: s, request: r}, ctx: ctx, sink: io.Discard}
	j.out = j
	j.readConditions()
	return j
}

func (j *job) start(head message.Head, _ time.Duration) {
	j.head = head
	_ = j.progress(0, fill.Store) // an error comes again with the first bytes
}

func (j *job) send(bytes io.WriterTo, from fill.Source) (int64, error) {
	n, err := bytes.WriteTo(j.sink)
	if err == nil {
		err = j.progress(n, from)
	}
	return n, err
}

func (j *job) flush()                    {}
func (j *job) gone() context.Context     { return j.ctx }
func (j *job) finished() context.Context { return context.Background() }

// refresh revalidates the copy in the background, once however many ask.
func (t *transaction) refresh() { t.startRefresh(toRefresh, t.cacheFields()) }

// confirm asks in the background whether the origin gives the same file to
// somebody with no credentials, which makes the copy everybody's.
func (t *transaction) confirm() {
	t.startRefresh(toConfirm, rfc9111.WithoutCredentials(t.cacheFields()))
}

func (t *transaction) startRefresh(why purpose, fields message.Fields) {
	p, s, object, host := t.proxy, t.settings, t.copy.object, t.authority
	if !p.refreshes.begin(object, host) {
		return
	}
	fields = fields.Without("If-None-Match", "If-Modified-Since", "If-Match", "If-Unmodified-Since", "Cache-Control", "Pragma")
	r := request{
		Request: &message.Request{Method: http.MethodGet, Target: t.url(), Version: "1.1", Fields: fields},
		target:  t.target, dialled: t.dialled,
		rights: rights{trusted: t.trusted, sources: fetch.Origin, fetchMissing: why == toRefresh, purpose: why},
	}
	object.Retain()
	p.running.Go(func() {
		defer object.Release()
		defer p.refreshes.end(object, host)
		defer front.Recover(p.log)
		if err := p.runRefresh(s, r); errors.Is(err, reason(rfc9111.Personal)) && why == toConfirm {
			p.memory.personal.note(r.id())
			object.Remove()
		}
	})
}

func (p *Proxy) runRefresh(s *settings, r request) error {
	ctx, cancel := context.WithCancel(p.ctx)
	defer cancel()
	unanswered := time.AfterFunc(refreshPatience+4*p.uplink.RoundTrip(), cancel)
	defer unanswered.Stop()
	j := p.newJob(ctx, s, r)
	defer j.close()
	j.alone = true // visitors, who have a stale copy, must not wait for it
	j.progress = func(n int64, _ fill.Source) error {
		unanswered.Stop()
		if j.sent.total()+n > maxRefresh {
			return errEnough
		}
		return nil
	}
	return j.run()
}

// refreshes are those under way.
type refreshes struct {
	mu       sync.Mutex
	objects  map[*cachestore.Object]struct{}
	byOrigin map[string]int
}

func (r *refreshes) begin(object *cachestore.Object, host string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, busy := r.objects[object]; busy || len(r.objects) == maxRefreshes || r.byOrigin[host] == maxRefreshesByOrigin {
		return false
	}
	if r.objects == nil {
		r.objects, r.byOrigin = map[*cachestore.Object]struct{}{}, map[string]int{}
	}
	r.objects[object] = struct{}{}
	r.byOrigin[host]++
	return true
}

func (r *refreshes) end(object *cachestore.Object, host string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.objects, object)
	r.byOrigin[host]--
	if r.byOrigin[host] == 0 {
		delete(r.byOrigin, host)
	}
}
