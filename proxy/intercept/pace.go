package intercept

import (
	"time"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// A pace is a number of new connections a second, and of those that may come at
// once. What bears the mark passes the firewall's limit on SYNs, so these stand
// in its place.
type pace struct {
	rate  uint64
	burst uint32
}

var (
	visitorPace = pace{300, 1024}
	crowdPace   = pace{1500, 4096}
	meshPace    = pace{1500, 4096}
)

const (
	// By paceMemory, a visitor who has been silent has a whole burst again.
	paceMemory = 5 * time.Second
	// Visitors past maxPaced are held to crowdPace alone.
	maxPaced = 2048
)

func (p pace) exceeded() expr.Any {
	return &expr.Limit{Type: expr.LimitTypePkts, Unit: expr.LimitTimeSecond, Rate: p.rate, Burst: p.burst, Over: true}
}

// leaveFloods makes a chain return for the SYNs of a flood. They are not
// dropped: they go where they would with no agent. One visitor's excess does
// not count against the crowd.
func (b *batch) leaveFloods(chain *nftables.Chain) {
	tcp, leave := metaIs(expr.MetaKeyL4PROTO, unix.IPPROTO_TCP), verdict(expr.VerdictReturn)
	for _, f := range families {
		paces := b.memory("paces"+f.suffix, f.keyType, b.address(f, f.source), paceMemory, maxPaced)
		b.rule(chain, tcp, paces.note(visitorPace.exceeded()), leave)
	}
	b.rule(chain, tcp, clause{crowdPace.exceeded()}, leave)
}
