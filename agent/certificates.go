package agent

import (
	"fmt"

	"meshcache/agent/internal/config"
	"meshcache/agent/internal/health"
	"meshcache/agent/internal/words"
)

// CheckCertificates returns a sentence for each site of a valid config whose
// certificate cannot be used, or would be refused by browsers. None of that keeps
// the agent from running, since the files may be put in place later.
func CheckCertificates(configPath string) (warnings []string) {
	c, err := config.Load(configPath)
	if err != nil {
		return []string{err.Error()}
	}
	for _, site := range c.Sites {
		if status := site.Check(); status.Problem != "" {
			warnings = append(warnings, words.Plain(fmt.Sprintf("The site %s will pass through uncached: %s.", site.Name, status.Problem)))
		} else if status.Warning != "" {
			warnings = append(warnings, words.Plain(health.Refused(site.Name, status.Warning)))
		}
	}
	return warnings
}
