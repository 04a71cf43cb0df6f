package agent

import (
	"meshcache/agent/internal/config"
	"meshcache/cachestore"
)

func (a *agent) storeConfig(c *config.Config) cachestore.Config {
	settings := cachestore.Config{Policy: c.Policy, Watch: a.hint}
	settings.Dir, settings.DiskSize, settings.MemorySize = a.storage.choose(c)
	return settings
}
