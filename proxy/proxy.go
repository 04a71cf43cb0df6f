// Package proxy is the HTTP side of meshcache: a shared cache by RFC 9111 that
// visitors reach by interception, as an explicit proxy, or over TLS for the
// venue's own sites.
package proxy

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/elazarl/goproxy"

	"meshcache/cachestore"
	"meshcache/proxy/internal/clock"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/front"
	"meshcache/proxy/internal/origin"
	"meshcache/proxy/internal/peerwire"
)

// maxErrands bounds the work that no visitor is waiting for.
const maxErrands = 16

// Config is what can be changed while the proxy runs.
type Config struct {
	// AllowOrigin lists internal ranges that visitors may reach all the same.
	AllowOrigin []netip.Prefix
	Rules       []Rule
	Sites       []Site
	// PinShare is the part of the disk that warmed content may be pinned in.
	PinShare float64
	// Neighbours is the rest of the mesh, or nil.
	Neighbours Neighbours
	// Observe, if not nil, is told of each visitor's request when it is over.
	Observe func(Event)
}

// settings are a Config made ready for use. A request keeps those it began with.
type settings struct {
	Config
	origin *origin.Client
	peers  *peerwire.Client
	limits meshLimits
	sites  []*site
}

// A Proxy is safe for concurrent use.
type Proxy struct {
	store     *cachestore.Store
	log       *slog.Logger
	clock     *clock.Clock
	pseudonym string // in Via; random, so that a loop is told from a chain of APs
	settings  atomic.Pointer[settings]

	front    *front.Server
	secure   *secureServer
	pipeline *goproxy.ProxyHttpServer
	uplink   origin.Uplink
	fills    fill.Table
	flights  flights
	tally    tally
	fairness fairness
	joiners  atomic.Int32 // neighbours' orders to share a fetch that are being served

	uncacheable recent // names that it is no use waiting or asking around for
	obsolete    recent // names that were invalidated or purged
	refreshing  sync.Map

	ctx     context.Context // ends when what is still under way must stop
	stop    context.CancelFunc
	errands chan struct{}
	running sync.WaitGroup
}

// New returns a proxy with no listeners yet.
func New(config Config, store *cachestore.Store, log *slog.Logger) *Proxy {
	p := &Proxy{
		store: store, log: log, clock: clock.System(), pseudonym: fmt.Sprintf("meshcache-%08x", rand.Uint32()),
		front: front.NewServer(log), pipeline: newPipeline(), errands: make(chan struct{}, maxErrands),
	}
	p.ctx, p.stop = context.WithCancel(context.Background())
	p.secure = newSecureServer(p)
	p.Configure(config)
	return p
}

// Configure applies to requests that begin afterwards.
func (p *Proxy) Configure(config Config) { p.configure(config, usualMeshLimits) }

func (p *Proxy) configure(config Config, limits meshLimits) {
	s := &settings{Config: config, limits: limits, origin: origin.NewClient(config.AllowOrigin, &p.uplink)}
	if config.Neighbours != nil {
		s.peers = &peerwire.Client{Dial: config.Neighbours.Dial, Bytes: &p.tally.fromNeighbours, Silence: limits.silence}
	}
	for _, config := range config.Sites {
		s.sites = append(s.sites, &site{Site: config, proxy: p})
	}
	if former := p.settings.Swap(s); former != nil {
		former.close()
	}
}

func (s *settings) close() {
	s.origin.Close()
	if s.peers != nil {
		s.peers.Close()
	}
}

// Shutdown lets responses under way finish until ctx ends, then cuts them off
// so that none looks whole. The caller closes the listeners first.
func (p *Proxy) Shutdown(ctx context.Context) {
	defer context.AfterFunc(ctx, p.stop)()
	p.running.Go(func() { p.secure.shutdown(ctx) })
	p.front.Shutdown(ctx)
	p.stop()
	p.running.Wait()
	p.fills.Wait()
	p.settings.Load().close()
}

// errand runs work in the background, unless there is too much of that.
func (p *Proxy) errand(work func()) bool {
	select {
	case p.errands <- struct{}{}:
		p.running.Go(func() {
			defer func() { <-p.errands }()
			defer front.Recover(p.log)
			work()
		})
		return true
	default:
		return false
	}
}
