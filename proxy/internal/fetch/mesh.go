package fetch

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/peerwire"
)

// Nodes is the part of proxy.Neighbours that fetching needs.
type Nodes interface {
	Holders(id uint64) []string
	Claim(ctx context.Context, key uint64, failed string) string
	Midpoint(source string) string
	Dial(ctx context.Context, node string) (net.Conn, error)
	Failed(node string)
	Stamp() uint64
}

// A timer is Nodes that measure how long each takes to answer.
type timer interface {
	RoundTrip(node string) (likely, least time.Duration)
}

// Limits are the times that neighbours are allowed on clean links. Their
// measured round trips come on top.
type Limits struct {
	Budget  time.Duration // for all of them to waste on one fetch
	Ask     time.Duration // of that, for one to show a sign of life
	Silence time.Duration // see peerwire.Client
}

// UsualLimits make a faulty holder cost about a second.
var UsualLimits = Limits{Budget: 900 * time.Millisecond, Ask: 500 * time.Millisecond, Silence: 700 * time.Millisecond}

// A Mesh is the other nodes as a source.
type Mesh struct {
	Nodes
	Peers  *peerwire.Client
	limits Limits
	log    *slog.Logger
}

// NewMesh returns one that adds the bytes of the bodies that it receives to received.
func NewMesh(nodes Nodes, limits Limits, received *atomic.Uint64, log *slog.Logger) *Mesh {
	m := &Mesh{Nodes: nodes, limits: limits, log: log}
	m.Peers = &peerwire.Client{Dial: nodes.Dial, RoundTrip: m.RoundTrip, Bytes: received, Silence: limits.Silence}
	return m
}

// RoundTrip returns a time within which a node is likely to answer, or zero.
func (m *Mesh) RoundTrip(node string) time.Duration {
	likely, _ := m.roundTrips(node)
	return likely
}

func (m *Mesh) roundTrips(node string) (likely, least time.Duration) {
	if t, measures := m.Nodes.(timer); measures {
		return t.RoundTrip(node)
	}
	return 0, 0
}

// Request returns a GET of a URL as another node is sent it.
func (m *Mesh) Request(url string, flags peerwire.Flags, fields message.Fields) *peerwire.Request {
	return &peerwire.Request{Flags: flags, Stamp: m.Stamp(), HTTP: message.Request{Method: http.MethodGet, Target: url, Fields: fields}}
}

// A route is the node that is asked, and the one that it relays from, if any.
type route struct {
	mesh         *Mesh
	node, source string
}

// culprit returns the node at fault when a request by this route failed.
func (r route) culprit(err error) (node string, silent bool) {
	if miss, ok := errors.AsType[*peerwire.Miss](err); ok && r.source != "" {
		return r.source, miss.SourceSilent
	}
	return r.node, errors.Is(err, peerwire.ErrSilent)
}

// blame tells the mesh of a node that was silent, and returns the one at fault.
func (r route) blame(err error) string {
	node, silent := r.culprit(err)
	if silent {
		r.mesh.log.Debug("a neighbour was given up", "node", node, "error", err)
		r.mesh.Failed(node)
	}
	return node
}
