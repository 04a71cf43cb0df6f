//go:build system

package hall

import (
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

func TestCleanLinks(t *testing.T) {
	play(t, func(h *hall) {
		h.Uplink.Set(rig.Shape{Rate: 20, Delay: 10 * time.Millisecond})
		h.Shape(rig.Shape{Rate: 50, Delay: time.Millisecond})
		v, f := h.visitor(ap3), cacheable("programme", 200_000)
		for _, base := range []string{web, web6, site, site6} {
			v.get(base, f).served(throughAnAP)
			v.get(base, f).served(fromTheAP)
		}
		v.get(other, f).served(aroundTheAPs)
		v.get(other6, f).served(aroundTheAPs)
	})
}
