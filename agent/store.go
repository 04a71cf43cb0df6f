package agent

import (
	"meshcache/agent/internal/config"
	"meshcache/cachestore"
)

func (a *agent) storeConfig(c *config.Config) cachestore.Config {
	settings := cachestore.Config{Policy: c.Policy, Watch: a.hint, Nearby: a.nearby}
	settings.Dir, settings.DiskSize, settings.MemorySize = a.storage.choose(c)
	settings.Mounted = a.storage.machine.StillMounted(settings.Dir, a.storage.mounts)
	a.placeFigures(settings.Dir)
	return settings
}

func (a *agent) configureStore(c *config.Config) {
	a.owed.mu.Lock()
	defer a.owed.mu.Unlock()
	a.store.Configure(a.storeConfig(c))
	if !a.storage.current().Fallback {
		for _, p := range a.owed.list {
			_, _ = a.purgeHere(p) // each was valid the first time
		}
		a.owed.list = nil
	}
}

func (a *agent) nearby(id uint64) float64 {
	if link := a.mesh.Load(); link != nil {
		return link.node.Nearby(id)
	}
	return 1
}
