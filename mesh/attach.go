package mesh

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"meshcache/mesh/internal/secure"
	"meshcache/mesh/internal/survey"
)

const surveyTicks = 2

// A place is everything that cannot change without a new attachment.
type place struct {
	addr    netip.AddrPort
	link    int // interface index
	name    string
	machine uint64
}

// An attachment is the node's presence at one place: sockets, sessions and
// memberlist. The node's id and what it has learnt carry over to the next.
type attachment struct {
	place
	endpoint *secure.Endpoint
	beacon   *secure.Beacon // nil where there is no link to search
	gossip   *transport
	list     *memberlist.Memberlist
	stop     context.CancelFunc
	tasks    sync.WaitGroup
}

// A supervisor keeps the node attached as interfaces and settings change.
type supervisor struct {
	node       *Node
	surveyor   survey.Surveyor
	generation uint64
}

func (s *supervisor) run() {
	defer s.surveyor.Close()
	defer s.detach()
	for {
		select {
		case <-time.After(surveyTicks * s.node.tick):
		case <-s.node.resurvey:
		case <-s.node.ctx.Done():
			return
		}
		s.check()
	}
}

func (s *supervisor) check() {
	n, config := s.node, s.node.config.Load()
	report, err := s.surveyor.Survey(config.Address, config.Interface)
	switch {
	case err == nil:
		err = s.moveTo(config, report)
	case errors.Is(err, survey.ErrNoAddress):
		s.detach()
	case n.attachment.Load() != nil:
		n.log.Debug("mesh survey failed", "error", err) // tables that changed while read, as a rule
		return
	}

	n.mu.Lock()
	defer n.mu.Unlock()
	n.report = report
	n.advertise(config)
	n.refresh()
	if err == nil {
		n.problem = ""
	} else if n.problem != err.Error() {
		n.problem = err.Error()
		n.log.Warn("not on the mesh", "error", err)
	}
}

func (s *supervisor) moveTo(config *Config, report survey.Report) error {
	to := place{addr: netip.AddrPortFrom(report.Addr, config.Port), name: config.Name}
	if report.Link != nil {
		to.link = report.Link.Index
	}
	// This much stays the same through a reboot and a new DHCP lease.
	if report.MAC != 0 {
		machine := fnv.New64a()
		fmt.Fprint(machine, report.MAC, config.Address, config.Port)
		to.machine = machine.Sum64()
	}
	if a := s.node.attachment.Load(); a != nil && a.place == to {
		a.endpoint.SetKeys(config.keys())
		return nil
	}
	s.detach()
	return s.attach(config, to, report)
}

func (s *supervisor) attach(config *Config, to place, report survey.Report) (err error) {
	n := s.node
	a := &attachment{place: to}
	a.endpoint, err = secure.Listen(secure.Config{
		ID: uint64(n.id), Addr: to.addr, Keys: config.keys(), Counters: &n.tally.secure,
		Datagram: func(from secure.Peer, kind secure.Kind, payload []byte) { n.receive(a, from, kind, payload) },
		Patience: n.patienceAt,
		Stream:   func(conn *secure.Conn) { n.serve(a, conn) },
	})
	if err != nil {
		return err
	}
	s.generation++
	a.gossip = newTransport(n, a)
	a.list, err = memberlist.Create(n.gossipConfig(a, s.generation))
	if err != nil {
		a.endpoint.Close()
		return err
	}
	if report.Link != nil {
		a.beacon, err = a.endpoint.NewBeacon(report.Link, beaconGroup(to.addr), n.heardBeacon)
		if err != nil {
			n.log.Warn("no discovery on this link; only listed peers will be found", "interface", report.Link.Name, "error", err)
		}
	}

	n.mu.Lock()
	n.self.addr, n.self.name, n.self.machine, n.self.generation = to.addr, to.name, to.machine, s.generation
	n.mu.Unlock()
	n.attachment.Store(a)
	a.endpoint.Serve()
	var ctx context.Context
	ctx, a.stop = context.WithCancel(n.ctx)
	a.tasks.Go(func() { n.search(ctx, a) })
	a.tasks.Go(func() { n.every(ctx, n.tick/4, func(int) { n.joinStranger(a) }) })
	n.log.Info("on the mesh", "address", to.addr, "id", n.id)
	return nil
}

func (s *supervisor) detach() {
	n := s.node
	a := n.attachment.Load()
	if a == nil {
		return
	}
	n.sayGoodbye()
	n.attachment.Store(nil)
	a.stop()
	_ = a.list.Shutdown() // always nil
	if a.beacon != nil {
		a.beacon.Close()
	}
	a.endpoint.Close()
	a.tasks.Wait()

	n.mu.Lock()
	defer n.mu.Unlock()
	for _, m := range n.members {
		if m != n.self {
			n.update(m, func() { m.listed, m.reprieved = false, false })
		}
	}
}
