//go:build system

package hall

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

var (
	firstSeed = flag.Uint64("seed", 1, "of the first random mix")
	mixes     = flag.Uint64("mixes", 2, "how many random mixes to play")
)

func TestARandomMix(t *testing.T) {
	t.Parallel()
	for seed := *firstSeed; seed < *firstSeed+*mixes; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			options := []option{unresumable}
			if seed%2 == 0 {
				options = append(options, strictGateway)
			}
			play(t, func(h *hall) { newMix(h, seed).play() }, options...)
		})
	}
}

// A mix is visitors who ask for things while the hall's troubles take turns.
type mix struct {
	*hall
	random   *rand.Rand
	visitors []*visitor
	sockets  []talk
}

func newMix(h *hall, seed uint64) *mix {
	m := &mix{hall: h, random: rand.New(rand.NewPCG(seed, 0))}
	for ap := range aps {
		v := h.visitor(ap)
		m.visitors, m.sockets = append(m.visitors, v), append(m.sockets, v.socket(pick(m, everyBase)))
	}
	return m
}

func pick[T any](m *mix, among []T) T { return among[m.random.IntN(len(among))] }

var mixShapes = []rig.Shape{
	{Rate: 10, Delay: time.Millisecond},
	{Rate: 5, Delay: 5 * time.Millisecond, Loss: 0.03},
	{Rate: 5, Queue: 300 * time.Millisecond, Full: true},
	{Rate: 5, Queue: 2 * time.Second},
}

func (m *mix) play() {
	troubles := []func(ap int){
		func(int) { m.Uplink.Set(pick(m, mixShapes)) },
		func(ap int) { m.Mesh[ap].Set(pick(m, mixShapes)) },
		func(ap int) { m.Mesh[ap].Gap(time.Second) },
		func(int) { m.Uplink.Gap(time.Duration(1+m.random.IntN(5)) * time.Second) },
		func(ap int) { m.pause(ap, 1200*time.Millisecond) },
		func(ap int) { pick(m, m.visitors).Roam(ap) },
		func(ap int) { pick(m, m.visitors).Roam(ap) },
		func(ap int) {
			m.Gateway.Sh(m.t, fmt.Sprintf(`nft 'add table ip deaf; add chain ip deaf in { type filter hook input priority 0; }; flush chain ip deaf in
				add rule ip deaf in ip saddr %s th dport 53 drop'`, m.APs[ap].Address))
		},
	}
	m.Uplink.Set(mixShapes[0])
	for range 12 {
		m.ask()
		m.ask()
		time.Sleep(time.Duration(m.random.IntN(600)) * time.Millisecond)
		pick(m, troubles)(m.random.IntN(aps))
		m.ask()
	}
	sayAll(m.sockets)
	m.wait()

	// These would rightly end what is under way, so they come between requests.
	ap := m.random.IntN(aps)
	if m.random.IntN(2) == 0 {
		m.at(ap, func(a *rig.Agent) { a.Stop(syscall.SIGTERM) })
	} else {
		m.APs[ap].Sh(m.t, "ip route del default; ip -6 route del default")
		m.awaitProblem(ap, "no default route")
	}
	for range 6 {
		m.ask()
	}
}

// ask draws on few names, so that the APs come to hold some.
func (m *mix) ask() {
	kind, size := pick(m, []func(string, int64) file{cacheable, cacheable, noStore}), pick(m, []int64{2000, 40_000, 300_000})
	pick(m, m.visitors).fresh(pick(m, everyBase)+pick(m, []string{"", "", "/once"}), kind(fmt.Sprint("file", m.random.IntN(2)), size))
}
