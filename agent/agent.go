// Package agent puts the parts of meshcache together, from its config file, and
// keeps them running.
package agent

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"meshcache/agent/internal/config"
	"meshcache/agent/internal/systemlog"
	"meshcache/agent/internal/taste"
	"meshcache/cachestore"
	"meshcache/proxy"
	"meshcache/proxy/intercept"
)

const (
	// drainTime is how long downloads may go on after SIGTERM, and stopTime
	// when the agent gives up on a disk that hangs. procd kills at 5 s.
	drainTime = 2500 * time.Millisecond
	stopTime  = 3800 * time.Millisecond

	tickInterval = time.Second
)

// Options are what [Run] needs besides the config file.
type Options struct {
	ConfigPath string           // "" for /etc/config/meshcache, if that exists
	Reload     <-chan os.Signal // each value has the file read again
	Log        io.Writer
	Syslog     bool // Log gets only what the system's logger does not take
}

// An agent's parts are started, changed and stopped by Run's goroutine alone.
// Others read them through the atomic pointers, which are nil while a part is off.
type agent struct {
	log     *slog.Logger
	level   slog.LevelVar
	started time.Time
	running sync.WaitGroup

	config      atomic.Pointer[config.Config]
	reloadError atomic.Pointer[string] // why the file on disk is not the one in force

	store       *cachestore.Store
	storage     storage
	proxy       *proxy.Proxy
	listeners   listeners
	interceptor atomic.Pointer[intercept.Interceptor]
	kernel      kernelWatch
	mesh        atomic.Pointer[meshLink]
	ndn         ndnService
	tastes      atomic.Pointer[taste.Keeper]
	operator    operator
	figures     figures
	owed        owedPurges
	warming     warming
}

// Check reports every mistake in a config file, and returns the path it read,
// or "" if there was none.
func Check(configPath string) (string, error) {
	c, err := config.Load(configPath)
	if err != nil {
		return "", err
	}
	return c.Path, nil
}

// Run serves until ctx ends. Only a bad config or a port that is taken keeps
// it from starting; all else is reported, and tried again.
func Run(ctx context.Context, options Options) error {
	c, err := config.Load(options.ConfigPath)
	if err != nil {
		return err
	}
	a := &agent{started: time.Now()}
	if options.Syslog {
		options.Log = systemlog.Writer{Socket: systemlog.Socket, Fallback: options.Log}
	}
	a.log = slog.New(slog.NewTextHandler(options.Log, &slog.HandlerOptions{Level: &a.level}))
	a.level.Set(c.LogLevel)
	opened, err := a.listeners.change(c)
	if err != nil {
		return err
	}
	a.config.Store(c)
	a.store = cachestore.Open(a.storeConfig(c), a.log)
	a.proxy = proxy.New(proxy.Config{}, a.store, a.log)
	a.startFigures(c)
	a.prepareWarming(ctx)
	a.apply(c, opened)
	a.running.Go(func() { a.shedLoad(ctx) })
	a.running.Go(func() { paceCollector(ctx) })
	a.running.Go(func() { a.warming.keeper.Run(ctx) })
	a.log.Info("running", "version", Version(), "name", c.Name)

	ticker := time.NewTicker(tickInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return a.stop()
		case <-options.Reload:
			a.reload(options.ConfigPath)
		case <-ticker.C:
			a.tick()
		}
	}
}

func (a *agent) reload(path string) {
	c, err := config.Load(path)
	var opened []*listener
	if err == nil {
		opened, err = a.listeners.change(c)
	}
	if err != nil {
		a.serve(opened)
		a.reloadError.Store(new(err.Error()))
		a.log.Error("the config was not reloaded; the former one stays in force", "reason", err)
		return
	}
	a.reloadError.Store(nil)
	a.level.Set(c.LogLevel)
	a.config.Store(c)
	a.configureStore(c)
	a.apply(c, opened)
	a.log.Info("the config was reloaded")
}

// apply goes from the inside out, so that nothing is sent to a part that is
// not ready for it.
func (a *agent) apply(c *config.Config, opened []*listener) {
	a.configureOperator(c)
	a.configureTastes(c)
	a.configureProxy(c) // purges from the mesh need the rules
	a.configureMesh(c)
	a.configureProxy(c)
	a.configureNDN(c)
	a.serve(opened)
	a.configureInterception(c.Intercept)
	a.watchKernel()
	a.tickOperator()
}

func (a *agent) tick() {
	c := a.config.Load()
	if a.storageMoved() {
		a.configureStore(c)
		a.configureMesh(c)
	}
	a.configureNDN(c)
	a.tickKernel()
	a.tickOperator()
}

func (a *agent) configureProxy(c *config.Config) {
	settings := proxy.Config{
		AllowOrigin: c.AllowOrigin, Rules: c.Rules, Sites: c.Sites, PinShare: c.PinShare, Observe: a.withTastes(a.observer(c)),
	}
	if link := a.mesh.Load(); link != nil {
		settings.Neighbours = link
	}
	a.proxy.Configure(settings)
}

func (a *agent) serve(opened []*listener) {
	for _, l := range opened {
		a.log.Info("listening", "for", l.role, "address", l.Addr())
		serve := map[role]func(net.Listener){
			explicit: a.proxy.ServeExplicit, intercepted: a.proxy.ServeIntercepted, sites: a.proxy.ServeSites, status: a.serveStatus,
		}[l.role]
		a.running.Go(func() { serve(l.Listener) })
	}
}

// stop sends new visitors straight to the web, and lets those who are being
// served finish. They need the rules and the mesh until then.
func (a *agent) stop() error {
	a.log.Info("stopping")
	stopped := make(chan error, 1)
	go func() {
		ctx, cancel := context.WithTimeout(context.Background(), drainTime)
		defer cancel()
		delivered, withdrawn := a.endInterception(ctx)
		a.listeners.closeAll()
		if link := a.mesh.Load(); link != nil {
			_ = link.node.Listener().Close()
		}
		a.stopOperator()
		off := &config.Config{}
		a.configureTastes(off)
		a.configureNDN(off)
		a.running.Wait()
		a.proxy.Shutdown(ctx)
		a.stopFigures()
		a.kernel.gate.Close()
		delivered()
		a.configureMesh(off)
		err := a.store.Close()
		withdrawn()
		stopped <- err
	}()
	select {
	case err := <-stopped:
		if err != nil {
			a.log.Warn("the newest objects were not saved", "reason", err)
		}
		return nil
	case <-time.After(stopTime):
		return fmt.Errorf("did not stop within %v; the storage may be hanging", stopTime)
	}
}
