package doctor

import (
	"fmt"
	"os"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/health"
	"meshcache/agent/internal/strain"
	"meshcache/agent/internal/words"
)

// checkCapacity goes by the agent's memory of the last minutes, or else by a look of its own.
func (p *patient) checkCapacity() Findings {
	if p.config.Intercept == nil && p.config.Mesh == nil {
		return nil
	}
	findings := p.reported(api.PartKernel)
	var room []string
	for _, t := range strain.Tables(os.DirFS("/proc")) {
		room = append(room, fmt.Sprintf("%s %d of %d", t.Name, t.Used, t.Limit))
		if strain.IsFull(t) && (p.status == nil || p.status.Kernel == nil) {
			findings = append(findings, warn(health.FullTable(t))...)
		}
	}
	if room == nil {
		return findings.or(skip("The kernel's tables cannot be seen from here."))
	}
	return findings.or(ok("The kernel's tables have room: " + words.List(room) + "."))
}
