package proxy

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/elazarl/goproxy"

	"meshcache/cachestore"
	"meshcache/proxy/internal/clock"
	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/front"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/mirror"
	"meshcache/proxy/internal/origin"
)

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
	origin  *origin.Client
	fetcher *fetch.Client
	sites   []*site
}

// A Proxy is safe for concurrent use.
type Proxy struct {
	store     *cachestore.Store
	log       *slog.Logger
	clock     *clock.Clock
	pseudonym string         // random, so that a loop is told from a chain of APs
	loopField message.Fields // which carries that to origins (RFC 8586)
	settings  atomic.Pointer[settings]

	front    *front.Server
	http2    *http2Server
	pipeline *goproxy.ProxyHttpServer
	uplink   *origin.Uplink
	fills    fill.Table
	flights  fetch.Flights
	memory   memory
	tally    tally
	fairness fairness
	detours  detours
	joiners  atomic.Int32 // neighbours that are being served a share of a fetch
	// handshakes has an element for each TLS handshake that is being computed.
	handshakes chan struct{}
	inflations inflations
	filters    filterTurns
	// lateSaves is held from looking for another request's copy until storing one's own.
	lateSaves sync.Mutex

	ctx       context.Context // ends when what is still under way must stop
	stop      context.CancelFunc
	refreshes refreshes
	tellings  chan struct{}
	running   sync.WaitGroup
}

// New returns a proxy with no listeners yet.
func New(config Config, store *cachestore.Store, log *slog.Logger) *Proxy {
	p := &Proxy{
		store: store, log: log, clock: clock.System(), pseudonym: fmt.Sprintf("meshcache-%08x", rand.Uint32()),
		front: front.NewServer(log, front.RAM()), pipeline: newPipeline(), tellings: make(chan struct{}, maxTellings),
	}
	p.handshakes = make(chan struct{}, runtime.GOMAXPROCS(0))
	p.ctx, p.stop = context.WithCancel(context.Background())
	p.loopField = message.Fields{{Name: "CDN-Loop", Value: p.pseudonym}}
	p.uplink, p.http2 = origin.NewUplink(p.ctx), newHTTP2Server(p)
	p.Configure(config)
	return p
}

// Configure applies to requests that begin afterwards.
func (p *Proxy) Configure(config Config) { p.configure(config, fetch.UsualLimits) }

func (p *Proxy) configure(config Config, limits fetch.Limits) {
	s := &settings{Config: config, origin: origin.NewClient(config.AllowOrigin, p.uplink)}
	s.fetcher = &fetch.Client{Origins: s.origin, Uplink: p.uplink, Clock: p.clock}
	if config.Neighbours != nil {
		s.fetcher.Mesh = fetch.NewMesh(config.Neighbours, limits, &p.tally.fromNeighbours, p.log)
	}
	for _, config := range config.Sites {
		s.sites = append(s.sites, &site{Site: config, proxy: p, mirror: mirror.New(config.Mirror, config.Origin)})
	}
	if former := p.settings.Swap(s); former != nil {
		former.close()
	}
}

func (s *settings) close() {
	s.origin.Close()
	if mesh := s.fetcher.Mesh; mesh != nil {
		mesh.Peers.Close()
	}
}

// Overloaded yields true when new connections had better go around the cache,
// and false when there is room again. Only the latest change waits to be received.
func (p *Proxy) Overloaded() <-chan bool { return p.front.Overloaded() }

// Shutdown lets responses under way finish until ctx ends, then cuts them off
// so that none looks whole. The caller closes the listeners first.
func (p *Proxy) Shutdown(ctx context.Context) {
	defer context.AfterFunc(ctx, p.stop)()
	p.running.Go(func() { p.http2.shutdown(ctx) })
	p.front.Shutdown(ctx)
	p.stop()
	p.running.Wait()
	p.fills.Wait()
	p.settings.Load().close()
}
