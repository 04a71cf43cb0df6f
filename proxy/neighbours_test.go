package proxy

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"meshcache/cachestore"
	"meshcache/mesh/plan"
	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/peerwire"
)

// A chain is a mesh in a line, with the gateway at node 0 and perfect hints.
// Its links are real sockets, which a test can freeze, slow or cut.
type chain struct {
	nodes []*member
	blind atomic.Bool // hints have not arrived yet

	mu     sync.Mutex
	claims map[uint64]string
	failed []string
}

type member struct {
	*node
	chain     *chain
	index     int
	listener  net.Listener
	allowance atomic.Int64 // bytes that it sends before its fault
	fault     atomic.Int32
	sent      atomic.Int64
	pause     sync.RWMutex
}

const (
	healthy = iota
	frozen
	slow
	dying
	paused
)

func newChain(t *testing.T, length int) *chain {
	c := &chain{claims: map[uint64]string{}}
	for i := range length {
		m := &member{node: newProxy(t), chain: c, index: i}
		m.listener = m.listen(func(l net.Listener) { m.ServeNeighbours(faultyListener{l, m}) })
		c.nodes = append(c.nodes, m)
	}
	return c.within(allowing(time.Minute)) // so that a busy machine is no fault
}

func allowing(d time.Duration) fetch.Limits { return fetch.Limits{Budget: d, Ask: d, Silence: d} }

func (c *chain) within(limits fetch.Limits) *chain {
	for _, m := range c.nodes {
		m.configure(Config{Neighbours: m, PinShare: 0.5}, limits)
	}
	return c
}

type faultyListener struct {
	net.Listener
	member *member
}

type faultyConn struct {
	net.Conn
	member *member
	from   nodeAddr
}

type nodeAddr string

func (nodeAddr) Network() string  { return "mesh" }
func (a nodeAddr) String() string { return string(a) }

func (l faultyListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	from := make([]byte, 1)
	if err == nil {
		_, _ = conn.Read(from)
	}
	return faultyConn{conn, l.member, nodeAddr(from)}, err
}

func (c faultyConn) RemoteAddr() net.Addr { return c.from }

func (c faultyConn) Write(p []byte) (int, error) {
	m := c.member
	m.sent.Add(int64(len(p)))
	if fault := m.fault.Load(); fault != healthy && m.allowance.Add(-int64(len(p))) < 0 {
		if fault == paused {
			m.pause.RLock()
			defer m.pause.RUnlock()
			return c.Conn.Write(p)
		}
		for i := 0; fault == slow && i < len(p); i++ {
			time.Sleep(time.Millisecond)
			if _, err := c.Conn.Write(p[i : i+1]); err != nil {
				break
			}
		}
		if fault == frozen {
			_, _ = io.Copy(io.Discard, c.Conn)
		}
		_ = c.Close()
	}
	return c.Conn.Write(p)
}

func (m *member) breakAfter(bytes int64, fault int32) {
	m.allowance.Store(bytes)
	m.fault.Store(fault)
}

func (m *member) pauseAfter(bytes int64) (resume func()) {
	m.pause.Lock()
	m.breakAfter(bytes, paused)
	return m.pause.Unlock
}

func index(node string) int {
	i, _ := strconv.Atoi(node) // "" is the gateway
	return i
}

func (m *member) Holders(id uint64) (nodes []string) {
	var holders []plan.Holder[string]
	for i, other := range m.chain.nodes {
		if other != m && !m.chain.blind.Load() && slices.Contains(slices.Collect(other.store.IDs()), id) {
			holders = append(holders, plan.Holder[string]{Node: fmt.Sprint(i), Cost: plan.Cost(max(i-m.index, m.index-i))})
		}
	}
	for _, h := range plan.Sources(holders, 100) {
		nodes = append(nodes, h.Node)
	}
	return nodes
}

func (m *member) Claim(_ context.Context, key uint64, failed string) string {
	m.chain.mu.Lock()
	defer m.chain.mu.Unlock()
	self := fmt.Sprint(m.index)
	if owner := m.chain.claims[key]; owner != "" && owner != failed && owner != self {
		return owner
	}
	m.chain.claims[key] = self
	return ""
}

func (m *member) Midpoint(source string) string {
	path := []string{fmt.Sprint(m.index)}
	for at, to := m.index, index(source); at != to; path = append(path, fmt.Sprint(at)) {
		at += min(max(to-at, -1), 1)
	}
	node, _ := plan.Midpoint(path)
	return node
}

func (m *member) Dial(ctx context.Context, node string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", m.chain.nodes[index(node)].listener.Addr().String())
	if err == nil {
		_, err = fmt.Fprint(conn, m.index)
	}
	return conn, err
}

func (m *member) Failed(node string) {
	m.chain.mu.Lock()
	defer m.chain.mu.Unlock()
	m.chain.failed = append(m.chain.failed, node)
}

func (*member) Address(string) netip.Addr                     { return loopback }
func (*member) Stamp() uint64                                 { return 0 }
func (*member) CatchUp(context.Context, string, uint64) error { return nil }

// usage renders each node's counters as local/external, or "-".
func (c *chain) usage() string {
	var all []string
	for _, m := range c.nodes {
		text := "-"
		for l := range m.store.All() {
			text = fmt.Sprintf("%d/%d", l.Usage.Local, l.Usage.External)
		}
		all = append(all, text)
	}
	return strings.Join(all, " ")
}

func TestPlacement(t *testing.T) {
	data := content(1, 3*mib)
	eachKind(t, data, func(t *testing.T, handle http.HandlerFunc) {
		c, s := newChain(t, 9), newServer(t, handle)
		for _, step := range []struct {
			at                 int
			cacheStatus, usage string
		}{
			{4, "fwd=uri-miss; stored", "- - 0/1 - 1/0 - - - -"},
			{8, "detail=peer", "- - 0/1 - 1/1 - 0/1 - 1/0"},
			{1, "detail=peer", "- 1/0 0/2 - 1/1 - 0/1 - 1/0"},
			{6, "; hit", "- 1/0 0/2 - 1/1 - 1/1 - 1/0"},
		} {
			c.nodes[step.at].want(s.URL, 200, data, step.cacheStatus)
			if got := c.usage(); got != step.usage {
				t.Errorf("after a visitor at %d the counters are %s, want %s", step.at, got, step.usage)
			}
		}
		s.wantRequests(t, 1)
		if sent := c.nodes[4].sent.Load(); sent > 3*mib+mib/100 {
			t.Errorf("the holder sent %d bytes", sent)
		}
	})
}

func TestACrowdOnEveryNodeFetchesOnce(t *testing.T) {
	data := content(1, 2*mib)
	eachKind(t, data, func(t *testing.T, handle http.HandlerFunc) {
		c, s := newChain(t, 7), newServer(t, func(w http.ResponseWriter, r *http.Request) {
			time.Sleep(100 * time.Millisecond) // for the crowd to gather
			handle(w, r)
		})
		crowd(21, func(i int) { c.nodes[6-i%7].want(s.URL, 200, data, "") })()
		s.wantRequests(t, 1)
	})
}

func TestARelayThatWaitsForASlowOriginIsNotGivenUp(t *testing.T) {
	t.Parallel()
	// On a busy machine a relay may really be late, so the limit grows until it is not.
	for limit := 500 * time.Millisecond; ; limit *= 2 {
		c, s := newChain(t, 3).within(allowing(limit)), newServer(t, func(w http.ResponseWriter, _ *http.Request) {
			set(w, hour)
			for _, part := range []string{"be", "fore"} {
				time.Sleep(limit + limit/2)
				_, _ = io.WriteString(w, part)
				flush(w)
			}
		})
		c.nodes[2].want(s.URL, 200, []byte("before"), "stored")
		if s.requests.Load() == 1 && c.usage() == "- 0/1 1/0" {
			return
		} else if limit > 5*time.Second {
			t.Fatalf("the origin had %d requests, and the counters are %s", s.requests.Load(), c.usage())
		}
	}
}

func TestAFetcherAndItsRelaysTellTheSizeOfTheCrowd(t *testing.T) {
	data, v := content(1, 100_000), newValve(1000)
	c, s := newChain(t, 4), newServer(t, v.onFirst(file(data, hour, etag)))
	c.blind.Store(true)
	var bodies []io.Reader
	for _, at := range []int{1, 0, 2, 3} { // the last by way of 2
		bodies = append(bodies, c.nodes[at].begin(s.URL))
	}
	wantCrowd := func(node string, want int) {
		eventually(t, fmt.Sprint("node ", node, " tells of ", want), func() bool {
			mesh := c.nodes[3].settings.Load().fetcher.Mesh
			_, _, err := mesh.Peers.Ask(t.Context(), node, mesh.Request("*", peerwire.Ping, nil), peerwire.Terms{Patience: time.Minute})
			miss, ok := errors.AsType[*peerwire.Miss](err)
			return ok && miss.Crowd == want
		})
	}
	wantCrowd("1", 2)
	wantCrowd("2", 2)
	v.next <- true
	crowd(len(bodies), func(i int) { wantRest(t, bodies[i], data) })()
	wantCrowd("1", 0)
	wantCrowd("2", 0)
}

func TestALostRelayLeadsBackToTheFetcher(t *testing.T) {
	data := content(1, 3*mib)
	c, s := newChain(t, 3), newServer(t, file(data, hour, etag))
	c.blind.Store(true)
	c.nodes[0].get(s.URL)
	c.nodes[1].breakAfter(mib+mib/2, dying)
	c.nodes[2].want(s.URL, 200, data, "detail=peer")
	s.wantRequests(t, 1)
}

func TestPrivateAnswersStayWithTheirVisitorAcrossTheMesh(t *testing.T) {
	c, s := newChain(t, 5), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		text(r.Header.Get("Cookie"), "Cache-Control: private, max-age=60", "Set-Cookie: "+r.Header.Get("Cookie"))(w, r)
	})
	crowd(15, func(i int) {
		r := c.nodes[i%5].want(s.URL, 200, fmt.Append(nil, i), "", fmt.Sprint("Cookie: ", i))
		if got := r.header.Values("Set-Cookie"); !slices.Equal(got, []string{fmt.Sprint(i)}) {
			t.Errorf("visitor %d got %q", i, got)
		}
	})()
	s.wantRequests(t, 15)
}

func TestAgeVaryAndValidationBetweenNodes(t *testing.T) {
	c, s := newChain(t, 3), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		text(r.Header.Get("Accept-Language"), "Cache-Control: max-age=100", "Vary: Accept-Language", etag)(w, r)
	})
	const de, fr = "Accept-Language: de", "Accept-Language: fr"
	a, b, far := c.nodes[0], c.nodes[1], c.nodes[2]
	b.age(1000 * time.Hour)
	a.get(s.URL, de)
	a.age(60 * time.Second)
	if r := b.want(s.URL, 200, []byte("de"), "ttl=3", de); r.header.Get("Age")[0] != '6' || !strings.Contains(r.cacheStatus(), "detail=peer") {
		t.Errorf("got %v", r.header)
	}
	b.want(s.URL, 200, []byte("fr"), "stored", fr)
	s.wantRequests(t, 2)
	b.age(200 * time.Second)
	far.want(s.URL, 200, []byte("de"), "detail=peer", de)
	if s.wantRequests(t, 3); s.bytes.Load() != 4 {
		t.Errorf("the holder did not revalidate for its neighbour: %d bytes", s.bytes.Load())
	}
	s.stop()
	far.want(s.URL, 200, []byte("fr"), "detail=peer; offline", fr)
}

func TestRangesBetweenNodes(t *testing.T) {
	data := content(1, 12*mib+9)
	c, s := newChain(t, 4), newServer(t, file(data, hour, etag))
	c.nodes[0].wantRange(s.URL, data, 0, 3*mib, "stored")
	c.nodes[0].want(s.URL, 206, data[len(data)-20:], "partial", "Range: bytes=-20")
	c.nodes[1].wantRange(s.URL, data, 6*mib+5, 8*mib, "stored")
	c.nodes[3].want(s.URL, 206, data[len(data)-20:], "detail=peer", "Range: bytes=-20")
	c.nodes[2].wantRange(s.URL, data, 7*mib+1, 7*mib+2, "detail=peer")
	before := s.bytes.Load()
	c.nodes[3].wantRange(s.URL, data, 0, 3*mib, "detail=peer")
	if s.bytes.Load() != before {
		t.Errorf("%d more bytes crossed the uplink", s.bytes.Load()-before)
	}
	c.nodes[3].want(s.URL, 200, data, "")
}

func TestANewVersionCrossesTheUplinkOnce(t *testing.T) {
	versions := [][]byte{content(1, 12*mib), content(2, 12*mib)}
	var current atomic.Int32
	c, s := newChain(t, 2), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		file(versions[current.Load()], hour, fmt.Sprintf(`ETag: "%d"`, current.Load()))(w, r)
	})
	for _, m := range c.nodes {
		m.want(s.URL, 200, versions[0], "")
	}
	current.Store(1)
	for _, m := range c.nodes {
		m.age(2 * time.Hour)
	}
	c.nodes[0].want(s.URL, 200, versions[1], "fwd=stale")
	c.nodes[1].want(s.URL, 200, versions[1], "detail=peer")
	if got := c.nodes[0].Stats().UplinkBytes + c.nodes[1].Stats().UplinkBytes; got != 24*mib {
		t.Errorf("%d bytes were read from the uplink", got)
	}
}

func TestAChangeHereIsNotUndoneByANeighbour(t *testing.T) {
	var version atomic.Int32
	c, s := newChain(t, 2), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPut {
			version.Add(1)
		}
		text(fmt.Sprint(version.Load()), hour)(w, r)
	})
	c.nodes[0].get(s.URL)
	c.nodes[1].do("PUT", s.URL)
	c.nodes[1].want(s.URL, 200, []byte("1"), "")
	c.nodes[1].settle()
	c.nodes[0].want(s.URL, 200, []byte("1"), "")
}

func TestAFaultyHolderIsReplacedUnnoticed(t *testing.T) {
	data := content(1, 3*mib)
	for name, fault := range map[string]int32{"frozen": frozen, "slow": slow, "dying": dying} {
		for _, after := range []int64{0, mib + mib/2} {
			t.Run(fmt.Sprint(name, " after ", after), func(t *testing.T) {
				t.Parallel()
				eachKind(t, data, func(t *testing.T, handle http.HandlerFunc) {
					c, s := newChain(t, 4), newServer(t, handle)
					c.nodes[0].get(s.URL)
					c.nodes[1].get(s.URL)
					c.within(fetch.UsualLimits)
					c.nodes[1].breakAfter(after, fault)
					c.nodes[2].want(s.URL, 200, data, "")
					if c.mu.Lock(); fault != dying && !slices.Contains(c.failed, "1") {
						t.Errorf("the mesh was told of %q", c.failed)
					}
					c.mu.Unlock()
				})
			})
		}
	}
}

func TestTheNextHolderTakesOverAtTheOffset(t *testing.T) {
	data := content(1, 6*mib)
	for name, broken := range map[string]int{"holder": 1, "relay": 2} {
		t.Run(name, func(t *testing.T) {
			c, s := newChain(t, 4), newServer(t, file(data, hour, etag))
			c.nodes[0].get(s.URL)
			c.nodes[1].get(s.URL)
			c.nodes[broken].breakAfter(4*mib+mib/2, dying)
			c.nodes[3].want(s.URL, 200, data, "detail=peer")
			if s.wantRequests(t, 1); c.nodes[3].Stats().MeshBytes > 7*mib {
				t.Errorf("it took %d bytes", c.nodes[3].Stats().MeshBytes)
			}
		})
	}
}

func TestWarmingOtherNodes(t *testing.T) {
	data := content(1, 2*mib)
	c, s := newChain(t, 4), newServer(t, file(data, hour, etag))
	options := WarmOptions{Client: loopback, Pin: true}
	_, err := c.nodes[3].Warm(t.Context(), s.URL, options)
	must(t, err)
	must(t, c.nodes[3].WarmAt(t.Context(), "0", s.URL, options))
	if s.wantRequests(t, 1); c.nodes[0].store.Stats().Pinned < 2*mib || c.nodes[1].store.Stats().Objects != 0 {
		t.Errorf("the counters are %s", c.usage())
	}
	if err := c.nodes[3].WarmAt(t.Context(), "1", s.URL, WarmOptions{}); err == nil || !strings.Contains(err.Error(), "allow_origin") {
		t.Errorf("a neighbour got round the destination rule: %v", err)
	}
	if _, err := c.nodes[1].Warm(t.Context(), s.URL+"/cold", WarmOptions{Client: loopback, MeshOnly: true}); err == nil {
		t.Error("something that no node holds was warmed from the mesh")
	}
	s.wantRequests(t, 1)
}

func TestANeighboursPartOfAVersionThatHasGoneMisleadsOnlyOnce(t *testing.T) {
	versions := [][]byte{content(1, 3*mib), content(2, 3*mib)}
	var current atomic.Int32
	c, s := newChain(t, 2), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		file(versions[current.Load()], hour, fmt.Sprintf(`ETag: "%d"`, current.Load()))(w, r)
	})
	c.nodes[0].wantRange(s.URL, versions[0], 0, mib, "stored")
	current.Store(1)
	if r := c.nodes[1].get(s.URL); r.err == nil && !slices.Equal(r.body, versions[1]) {
		t.Errorf("%d bytes that are neither version looked whole", len(r.body))
	}
	c.nodes[1].want(s.URL, 200, versions[1], "")
}

func TestANodeWithNoRoomStillReplacesAHolder(t *testing.T) {
	data := content(1, 3*mib)
	eachKind(t, data, func(t *testing.T, handle http.HandlerFunc) {
		c, s := newChain(t, 2), newServer(t, handle)
		c.nodes[1].store.Configure(cachestore.Config{Dir: "/dev/null/none", MemorySize: mib})
		c.nodes[0].get(s.URL)
		c.nodes[0].breakAfter(mib+mib/2, dying)
		c.nodes[1].want(s.URL, 200, data, "detail=peer")
	})
}

func TestABodyWithNoValidatorOutlastsTwoHolders(t *testing.T) {
	data := content(1, 3*mib)
	c, s := newChain(t, 3), newServer(t, plain(data, true))
	for i, after := range map[int]int64{0: mib / 2, 2: 2 * mib} {
		c.nodes[i].configure(Config{}, fetch.UsualLimits)
		c.nodes[i].get(s.URL)
		c.nodes[i].breakAfter(after, dying)
	}
	c.within(allowing(time.Minute)).nodes[1].want(s.URL, 200, data, "detail=peer")
	s.wantRequests(t, 3)
}
