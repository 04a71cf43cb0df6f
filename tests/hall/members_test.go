//go:build system

package hall

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

// memberlist takes 5 to 8 s to give up a member that answers too late.
const membershipSpell = 16 * time.Second

var hardLinks = map[string]rig.Shape{
	"a queue of 1 s": {Rate: 5, Queue: time.Second, Full: true},
	"a queue of 2 s": {Rate: 5, Queue: 2 * time.Second, Full: true},
	"3% loss":        {Rate: 5, Delay: time.Millisecond, Loss: 0.03},
}

func (h *hall) timesMarkedDown() (times int) {
	for _, agent := range h.agents {
		times += strings.Count(agent.Log(), "up=false")
	}
	return times
}

func TestNoLiveMemberIsMarkedDown(t *testing.T) {
	t.Parallel()
	for name, shape := range hardLinks {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h := newHall(t, true, nil)
			h.Shape(shape)
			time.Sleep(membershipSpell)
			if times := h.timesMarkedDown(); times > 0 {
				t.Errorf("members were marked down %d times\n%s", times, h.logs())
			}
			h.agents[ap3].Stop(syscall.SIGKILL)
			h.await(ap1, "the dead member is down", func(s rig.Status) bool { return len(s.Mesh.Members) == aps-1 })
		})
	}
}

// BenchmarkMembers counts false verdicts over a minute on each kind of link.
func BenchmarkMembers(b *testing.B) {
	halls := map[string]*hall{}
	for name := range hardLinks {
		halls[name] = newHall(b, true, nil)
	}
	for name, h := range halls {
		h.Shape(hardLinks[name])
		v := h.visitor(ap3)
		for i := range 4 {
			v.start(web, noStore(fmt.Sprint("load", i), 1<<20))
		}
		defer h.wait()
	}
	time.Sleep(time.Minute)
	for name, h := range halls {
		b.ReportMetric(float64(h.timesMarkedDown()), "downs/"+strings.ReplaceAll(name, " ", "-"))
	}
}

// BenchmarkDeadMember times the news of a death on clean links.
func BenchmarkDeadMember(b *testing.B) {
	h := newHall(b, true, nil)
	var took []time.Duration
	for range 11 {
		time.Sleep(2 * time.Second)
		h.agents[ap3].Stop(syscall.SIGKILL)
		died := time.Now()
		h.await(ap1, "the member is down", func(s rig.Status) bool { return len(s.Mesh.Members) == aps-1 })
		took = append(took, time.Since(died))
		h.agents[ap3].Start()
		h.await(ap1, "the member is back", func(s rig.Status) bool { return len(s.Mesh.Members) == aps })
	}
	slices.Sort(took)
	b.ReportMetric(took[len(took)/2].Seconds(), "median-s")
	b.ReportMetric(took[len(took)-1].Seconds(), "worst-s")
}
