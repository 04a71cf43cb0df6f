package agent

import (
	"meshcache/agent/internal/config"
	"meshcache/agent/internal/taste"
	"meshcache/proxy"
)

func (a *agent) configureTastes(c *config.Config) {
	if keeper := a.tastes.Load(); keeper != nil && keeper.Share != c.TasteShare {
		a.tastes.Swap(nil).Close()
	}
	if a.tastes.Load() == nil && c.TasteShare > 0 {
		a.tastes.Store(taste.Start(c.TasteShare, a.store, a.proxy))
	}
}

// withTastes adds the keeper, if there is one, to an observer.
func (a *agent) withTastes(observe func(proxy.Event)) func(proxy.Event) {
	keeper := a.tastes.Load()
	if keeper == nil {
		return observe
	}
	return func(e proxy.Event) {
		observe(e)
		keeper.Observe(e)
	}
}
