package agent

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"meshcache/mesh"
	"meshcache/proxy/intercept"
)

func (a *agent) configureInterception(c *intercept.Config) {
	switch running := a.interceptor.Load(); {
	case c == nil && running != nil:
		running.Close() // it answers its peers to the last
		a.interceptor.Store(nil)
	case c == nil:
	case running == nil:
		started := intercept.Start(*c, a.log)
		started.Join(otherAPs{a})
		a.interceptor.Store(started)
	default:
		running.Configure(*c)
	}
}

// shedLoad has new connections go around the cache while the proxy is full. It
// has a goroutine of its own, since Run's may be busy just then.
func (a *agent) shedLoad(ctx context.Context) {
	resume := func() {}
	for {
		select {
		case <-ctx.Done():
			return
		case full := <-a.proxy.Overloaded():
			former := resume
			resume = func() {}
			if running := a.interceptor.Load(); full && running != nil {
				resume = running.ShedLoad("the agent has as many connections as its memory allows")
			}
			former()
		}
	}
}

// endInterception returns when no more connections will be diverted to the
// listener. The others are given until the end of ctx, and then the rules go,
// even if the proxy hangs on its storage. Each function waits for that step.
func (a *agent) endInterception(ctx context.Context) (delivered, withdrawn func()) {
	var delivering, withdrawing sync.WaitGroup
	if running := a.interceptor.Load(); running != nil {
		running.StepAside("the agent is stopping")
		running.AwaitHandshakes(ctx)
		delivering.Go(func() { running.AwaitDelivery(ctx) })
		withdrawing.Go(func() {
			delivering.Wait()
			a.configureInterception(nil)
		})
	}
	return delivering.Wait, withdrawing.Wait
}

// otherAPs are the members of whichever mesh is in force.
type otherAPs struct{ *agent }

func (o otherAPs) Nearest() (names []string) {
	link := o.mesh.Load()
	if link == nil {
		return nil
	}
	members := link.node.Members()
	slices.SortStableFunc(members, func(a, b mesh.Member) int { return cmp.Compare(a.Hops, b.Hops) })
	for _, m := range members {
		if m.Up && m.ID != link.node.ID() {
			names = append(names, m.ID.String())
		}
	}
	return names
}

func (o otherAPs) Send(peer string, datagram []byte) error {
	if link := o.mesh.Load(); link != nil {
		return link.Send(peer, datagram)
	}
	return nil
}
