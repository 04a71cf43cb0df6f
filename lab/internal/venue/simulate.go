package venue

import (
	"cmp"
	"slices"

	"meshcache/counters"
)

// A trial is one draw of gateways and requests, the same for every contender.
type trial struct {
	*Settings
	*routes
	*workload
	tuning     counters.Tuning
	uplinks    []gateway
	exits      []int32 // each node's nearest gateway
	phantoms   [][]int32
	start, end float64 // of the measured time; before it, downloads take no time
}

// An outcome covers the downloads that began in the measured time.
type outcome struct {
	begun, completed float64
	rates            float64 // sum over the completed, in Mbit/s
	uplinkAsked      float64 // bytes, whether or not they had arrived by the end
	uplinkCarried    float64
}

func (o outcome) completion() float64 { return o.completed / o.begun }

// Past this many flows, rates are worked out at fixed steps and not at every
// event, which would take quadratic time.
const (
	maxExactFlows = 600
	coarseStep    = 0.5 // seconds
	coarseSteps   = 2000
)

type simulation struct {
	*caches
	network
	outcome
	access, uplink []int32 // each node's channels
	fetching       map[[2]int32]*fetch
}

// A fetch is a node's download of an object, with the requests that joined it.
// One that has had its time on the access channel waits for the fetch to end.
type fetch struct {
	leader  *flow
	joined  int
	waiting []*flow
}

func (t *trial) simulate(c contender) outcome {
	s := simulation{caches: newCaches(t, c), uplink: make([]int32, len(t.costs)), fetching: make(map[[2]int32]*fetch)}
	for _, capacity := range t.capacities {
		s.addChannel(capacity)
	}
	for range t.costs {
		s.access = append(s.access, s.addChannel(t.Access*bytesPerMbit))
	}
	for _, g := range t.uplinks {
		s.uplink[g.node] = s.addChannel(cmp.Or(g.rate, t.Uplink) * bytesPerMbit)
	}
	requests := t.requests
	for ; len(requests) > 0 && requests[0].time < t.start; requests = requests[1:] {
		s.setTime(requests[0].time)
		s.finish(s.begin(requests[0]))
	}
	for s.setTime(t.start); ; {
		for ; len(requests) > 0 && requests[0].time <= s.now; requests = requests[1:] {
			s.launch(requests[0])
		}
		if s.now >= t.end {
			return s.outcome
		}
		next := s.now + s.share()
		if len(requests) > 0 {
			next = min(next, requests[0].time)
		}
		if len(s.flows) > maxExactFlows {
			next = max(next, s.now+max(coarseStep, (t.end-t.start)/coarseSteps))
		}
		s.advance(min(next, t.end))
	}
}

func (s *simulation) launch(r request) {
	s.begun++
	f := &flow{left: float64(s.sizes[r.object]), channels: append(make([]int32, 0, 8), s.access[r.node])}
	s.flows = append(s.flows, f)
	key := [2]int32{r.node, r.object}
	if under := s.fetching[key]; under != nil {
		f.download = download{request: r, source: r.node, midpoint: -1}
		under.joined++
		return
	}
	f.download = s.begin(r)
	if s.Join && !f.hit() {
		s.fetching[key] = &fetch{leader: f}
	}
	for _, node := range s.nodes[1:] {
		f.channels = append(f.channels, s.hops[r.node][node].channel)
	}
	if f.fromOrigin {
		f.channels = append(f.channels, s.uplink[f.source])
		s.uplinkAsked += f.left
	}
}

// advance moves every flow on at its rate, and ends those that get there.
func (s *simulation) advance(to float64) {
	from := s.now
	s.setTime(to)
	s.flows = slices.DeleteFunc(s.flows, func(f *flow) bool {
		ends := from + f.left/f.rate
		moved := min(f.left, f.rate*(to-from))
		f.left -= moved
		if f.fromOrigin {
			s.uplinkCarried += moved
		}
		if ends <= to {
			s.arrive(f, ends)
		}
		return ends <= to
	})
}

func (s *simulation) arrive(f *flow, at float64) {
	key := [2]int32{f.node, f.object}
	under := s.fetching[key]
	if under != nil && under.leader != f && f.time >= under.leader.time {
		under.waiting = append(under.waiting, f)
		return
	}
	s.finish(f.download)
	s.complete(f, at)
	if under != nil && under.leader == f {
		delete(s.fetching, key)
		for range under.joined {
			s.stores[f.node].Serve(f.object, counters.Local)
		}
		for _, waiter := range under.waiting {
			s.complete(waiter, at)
		}
	}
}

func (s *simulation) complete(f *flow, at float64) {
	s.completed++
	s.rates += min(float64(s.sizes[f.object])/bytesPerMbit/(at-f.time), s.Access)
}
