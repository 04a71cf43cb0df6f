package proxy

import (
	"net/http"
	"net/url"
	"sync"

	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/peerwire"
	"meshcache/proxy/internal/rfc9111"
)

const (
	// maxTellings bounds the invalidations on their way to other nodes.
	maxTellings = 64
	maxVariants = 16
)

// invalidateAfter drops what an unsafe request has changed (RFC 9111, 4.4).
func (v *visit) invalidateAfter(response *message.Response) {
	if v.Safe() || v.name == "" || response.Status >= http.StatusBadRequest || v.port != v.dialled.Port() && v.session.transparent() {
		return
	}
	// Anybody's server may claim any name, so its word only has the copy revalidated.
	vouched := !v.session.transparent() || v.settings.origin.Confirms(v.gone(), v.destination())
	for _, t := range v.changedTargets(response.Fields) {
		if vouched {
			v.proxy.forget(&t)
			v.proxy.tellHolders(v.settings, &t)
		} else {
			v.proxy.expire(&t)
		}
	}
}

func (v *visit) changedTargets(response message.Fields) []target {
	targets := []target{v.target}
	base, err := url.Parse(v.url())
	if err != nil {
		return targets
	}
	for _, f := range response.Only("Location", "Content-Location") {
		if other, err := base.Parse(f.Value); err == nil {
			if t, err := v.settings.parseTarget(other.String()); err == nil && t.scheme == v.scheme && t.authority == v.authority {
				targets = append(targets, t)
			}
		}
	}
	return targets
}

func (p *Proxy) forget(t *target) {
	p.memory.obsolete.note(t.id()) // first, so that a fetch under way sees it or is seen
	p.store.Invalidate(t.name)
}

// expire makes every variant of a name stale.
func (p *Proxy) expire(t *target) {
	p.memory.obsolete.note(t.id()) // neighbours' copies are no better
	for range maxVariants {
		var record rfc9111.Record
		object := p.store.Find(t.name, func(_, meta string) (fresh bool) {
			record, fresh = rfc9111.Decode(meta)
			return fresh && record.Lifetime > 0
		})
		if object == nil {
			return
		}
		record.Expire()
		object.SetMeta(record.Encode())
		object.Release()
	}
}

// tellHolders has neighbours drop what has changed. It waits only for room to do so.
func (p *Proxy) tellHolders(s *settings, t *target) {
	mesh := s.fetcher.Mesh
	if mesh == nil {
		return
	}
	holders := mesh.Holders(t.id())
	if len(holders) == 0 {
		return
	}
	request := mesh.Request(t.url(), peerwire.Forget, nil)
	p.tellings <- struct{}{}
	p.running.Go(func() {
		defer func() { <-p.tellings }()
		var telling sync.WaitGroup
		for _, holder := range holders {
			telling.Go(func() {
				if _, body, err := mesh.Peers.Ask(p.ctx, holder, request, peerwire.Terms{Patience: longAsk}); err == nil {
					_ = body.Close()
				}
			})
		}
		telling.Wait()
	})
}
