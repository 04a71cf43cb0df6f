package agent

import (
	"meshcache/agent/internal/config"
	"meshcache/cachestore"
)

func (a *agent) storeConfig(c *config.Config) cachestore.Config {
	settings := cachestore.Config{Policy: c.Policy, Watch: a.hint, Nearby: a.nearby}
	settings.Dir, settings.DiskSize, settings.MemorySize = a.storage.choose(c)
	return settings
}

func (a *agent) nearby(id uint64) float64 {
	if link := a.mesh.Load(); link != nil {
		return link.node.Nearby(id)
	}
	return 1
}
