// Package ndnsim runs the agent's NDN forwarder in simulated time, to repeat
// the experiments of the CCD and aggregation router papers.
package ndnsim

import (
	"cmp"
	"container/heap"
	"math/rand/v2"
	"slices"
	"time"

	"meshcache/lab/internal/trace"
	"meshcache/ndnshim/forward"
	"meshcache/ndnshim/packet"
)

const (
	tickGap = 100 * time.Millisecond
	drain   = time.Second // after the last request, for its answer
)

// A tree is a complete tree of routers, with a server above the root and
// a user at each leaf. Links have a delay, no loss and no limit on rate.
type tree struct {
	now, end time.Duration
	events   events
	serial   uint64
	random   *rand.Rand

	linkDelay time.Duration
	routers   []*forward.Forwarder   // level by level
	users     []*user                // from left to right
	packets   int                    // sent between routers
	byName    map[packet.Name]*tally // of all users; only answered and hits
}

type treeConfig struct {
	levels, fanOut         int // a fan-out of 0 means 2
	linkDelay, serverDelay time.Duration
	duration               time.Duration
	seed                   uint64
	router                 func(i int) forward.Config
}

func newTree(c treeConfig) (*tree, error) {
	t := &tree{byName: make(map[packet.Name]*tally), end: c.duration, linkDelay: c.linkDelay, random: rand.New(rand.NewPCG(c.seed, 0))}
	fanOut, depths := cmp.Or(c.fanOut, 2), []int{0}
	for i := 0; i < len(depths); i++ {
		router, err := forward.New(c.router(i), func() time.Duration { return t.now })
		if err != nil {
			return nil, err
		}
		t.routers = append(t.routers, router)
		if i == 0 {
			t.addServer(router, c.serverDelay)
		} else {
			t.join(router, t.routers[(i-1)/fanOut], depths[i])
		}
		if depths[i] == c.levels-1 {
			t.addUser(router)
		} else {
			depths = append(depths, slices.Repeat([]int{depths[i] + 1}, fanOut)...)
		}
	}
	return t, nil
}

// A link calls its function with each frame, after a delay.
type link struct {
	tree    *tree
	delay   time.Duration
	deliver func(packet.Frame)
}

func (l link) Send(frame packet.Frame, _ forward.FaceID) {
	l.tree.after(l.delay, func() { l.deliver(frame) })
}

func (t *tree) join(child, parent *forward.Forwarder, depth int) {
	var up, down forward.FaceID
	to := func(router *forward.Forwarder, face *forward.FaceID) link {
		return link{t, t.linkDelay, func(frame packet.Frame) {
			t.packets++
			receive(router, *face, frame)
		}}
	}
	up = child.AddFace(forward.Peer, "parent", to(parent, &down))
	down = parent.AddFace(forward.Peer, "child", to(child, &up))
	child.SetRoutes("", forward.NextHop{Face: up, Distance: depth})
}

func (t *tree) addServer(root *forward.Forwarder, delay time.Duration) {
	var face forward.FaceID
	made := make(map[packet.Name][]byte)
	face = root.AddFace(forward.App, "server", link{t, 2 * delay, func(frame packet.Frame) {
		in, _ := packet.ParseInterest(frame.Packet)
		if made[in.Name] == nil {
			made[in.Name] = packet.Data{Name: in.Name}.Encode()
		}
		receive(root, face, packet.Frame{Packet: made[in.Name]})
	}})
	root.SetRoutes("", forward.NextHop{Face: face})
}

func receive(router *forward.Forwarder, face forward.FaceID, frame packet.Frame) {
	if err := router.Receive(face, frame); err != nil {
		panic(err) // every packet here is of our own making
	}
}

// A tally sums up requests.
type tally struct {
	asked, answered, hits int
	hops                  int // between routers
	delay                 time.Duration
}

func (a tally) hitRatio() float64 { return float64(a.hits) / float64(a.answered) }

func total(users []*user) (sum tally) {
	for _, u := range users {
		sum = tally{sum.asked + u.asked, sum.answered + u.answered, sum.hits + u.hits, sum.hops + u.hops, sum.delay + u.delay}
	}
	return sum
}

type user struct {
	tally
	uplink  link
	waiting map[packet.Name][]time.Duration // when each was asked for
}

func (t *tree) addUser(leaf *forward.Forwarder) {
	u := &user{waiting: make(map[packet.Name][]time.Duration)}
	face := leaf.AddFace(forward.App, "user", link{t, t.linkDelay, func(frame packet.Frame) {
		data, _ := packet.ParseData(frame.Packet) // a Nack has no name, and so answers nothing
		for _, asked := range u.waiting[data.Name] {
			u.answered++
			u.hops += int(frame.Fields.Hops)
			u.delay += t.now - asked
			t.byName[data.Name].answered++
			if frame.Fields.Has(packet.Hit) {
				u.hits++
				t.byName[data.Name].hits++
			}
		}
		delete(u.waiting, data.Name)
	}})
	u.uplink = link{t, t.linkDelay, func(frame packet.Frame) { receive(leaf, face, frame) }}
	t.users = append(t.users, u)
}

// browse has a user ask for names from a catalogue, with the given gaps between.
func (t *tree) browse(u *user, names catalogue, gap func(*rand.Rand) time.Duration) {
	// A stream of its own, so that every strategy meets the same requests.
	random := rand.New(rand.NewPCG(t.random.Uint64(), 0))
	var ask func()
	ask = func() {
		if t.now > t.end {
			return
		}
		in := packet.Interest{Name: names.draw(random), Nonce: random.Uint32()}
		u.asked++
		if t.byName[in.Name] == nil {
			t.byName[in.Name] = new(tally)
		}
		u.waiting[in.Name] = append(u.waiting[in.Name], t.now)
		u.uplink.Send(packet.Frame{Packet: in.Encode(), Fields: packet.Fields{Flags: packet.Explain}}, 0)
		t.after(gap(random), ask)
	}
	t.after(gap(random), ask)
}

func (t *tree) run() {
	for nextTick := tickGap; len(t.events) > 0 && t.now < t.end+drain; {
		e := heap.Pop(&t.events).(*event)
		t.now = e.at
		if t.now >= nextTick {
			nextTick = t.now + tickGap
			for _, router := range t.routers {
				router.Tick()
			}
		}
		e.do()
	}
}

func (t *tree) after(delay time.Duration, do func()) {
	t.serial++
	heap.Push(&t.events, &event{t.now + delay, t.serial, do})
}

type event struct {
	at     time.Duration
	serial uint64 // keeps each link in order
	do     func()
}

type events []*event

func (q events) Len() int      { return len(q) }
func (q events) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q *events) Push(e any)   { *q = append(*q, e.(*event)) }

func (q events) Less(i, j int) bool {
	return q[i].at < q[j].at || q[i].at == q[j].at && q[i].serial < q[j].serial
}

func (q *events) Pop() any {
	e := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return e
}

// zipfExponent is that of both papers.
const zipfExponent = 0.7

// A catalogue is a category's names with their popularity.
type catalogue struct {
	names      []packet.Name
	popularity trace.Zipf
}

func categoryName(category string) packet.Name {
	return packet.Component("host0") + packet.Component(category)
}

func newCatalogue(category string, size int) (c catalogue) {
	for rank := range size {
		c.names = append(c.names, categoryName(category)+packet.Segment(uint64(rank)))
	}
	c.popularity = trace.NewZipf(size, zipfExponent)
	return c
}

func (c catalogue) draw(random *rand.Rand) packet.Name { return c.names[c.popularity.Draw(random)] }
