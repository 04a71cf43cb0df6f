// Package api holds the bodies of the status listener's routes, and a client
// for them. The JSON names are published in docs/api.md.
package api

import (
	"time"

	"meshcache/ndnshim"
	"meshcache/proxy/intercept"
)

// Status is the body of GET /api/v1/status. Counts are since the agent started.
type Status struct {
	Name        string    `json:"name"`
	Version     string    `json:"version"`
	Uptime      int64     `json:"uptime_seconds"`
	Healthy     bool      `json:"healthy"`
	Problems    []Problem `json:"problems"` // the gravest first
	ReloadError string    `json:"reload_error,omitempty"`
	ConfigSum   string    `json:"config_sha256,omitempty"` // of the file in force

	Requests      Requests   `json:"requests"`
	Bytes         Bytes      `json:"bytes"`
	Uncached      []Uncached `json:"uncached"` // the most bytes first
	ForNeighbours Traffic    `json:"for_neighbours"`
	Connections   int        `json:"connections"`
	Refused       uint64     `json:"refused"`

	Visitors *intercept.Volume `json:"visitors,omitempty"` // all their traffic, once the kernel counts it
	Figures  Keeping           `json:"figures"`

	Store     Store             `json:"store"`
	Memory    Memory            `json:"memory"`
	Uplink    Uplink            `json:"uplink"`
	Sites     []Site            `json:"sites"`
	Mesh      Mesh              `json:"mesh"`
	Intercept *intercept.Status `json:"intercept,omitempty"`
	Kernel    *Kernel           `json:"kernel,omitempty"`
	NDN       *ndnshim.Status   `json:"ndn,omitempty"`
	Tastes    *Tastes           `json:"tastes,omitempty"`
}

// Severity is how much a [Problem] matters.
type Severity string

// The severities. A node with nothing but notes is healthy.
const (
	Error   Severity = "error"
	Warning Severity = "warning"
	Note    Severity = "note"
)

// A Problem is something that an operator should know, in plain words.
type Problem struct {
	Part     Part     `json:"part"`
	Severity Severity `json:"severity"`
	Text     string   `json:"text"`
	Fix      string   `json:"fix"`
}

// A Part is where a [Problem] lies.
type Part string

// The parts.
const (
	PartConfig    Part = "config"
	PartStorage   Part = "storage"
	PartIntercept Part = "intercept"
	PartUplink    Part = "uplink"
	PartMesh      Part = "mesh"
	PartSite      Part = "site"
	PartNDN       Part = "ndn"
	PartAccessLog Part = "access_log"
	PartKernel    Part = "kernel"
	PartNeighbour Part = "neighbour" // another node's trouble
	PartDrift     Part = "drift"     // of the venue: its nodes differ
)

// OwnParts are those that a node reports to the others. Their order is on the wire.
var OwnParts = []Part{PartConfig, PartStorage, PartIntercept, PartUplink, PartMesh, PartSite, PartNDN, PartAccessLog, PartKernel}

// Requests counts visitors' requests by how they were answered.
type Requests struct {
	Hit   uint64 `json:"hit"`
	Peer  uint64 `json:"peer"`
	Miss  uint64 `json:"miss"`
	Pass  uint64 `json:"pass"`
	Error uint64 `json:"error"`
	// Of the hits and peer hits:
	Revalidated uint64 `json:"revalidated"`
	Collapsed   uint64 `json:"collapsed"`
	Offline     uint64 `json:"offline"`
}

// Total counts every request once.
func (r Requests) Total() uint64 { return r.Hit + r.Peer + r.Miss + r.Pass + r.Error }

// Bytes counts bodies.
type Bytes struct {
	// Sent to visitors, by where they came from.
	FromStore      uint64 `json:"from_store"`
	FromNeighbours uint64 `json:"from_neighbours"`
	FromOrigin     uint64 `json:"from_origin"`
	// Received, on behalf of other nodes too.
	Uplink uint64 `json:"uplink"`
	Mesh   uint64 `json:"mesh"`

	Saved uint64 `json:"saved"`
}

// Sent returns all that visitors got.
func (b Bytes) Sent() uint64 { return b.FromStore + b.FromNeighbours + b.FromOrigin }

// Settle works out Saved. A download under way has crossed the uplink before it
// counts as sent, so the difference can be below zero for a while.
func (b *Bytes) Settle() { b.Saved = b.Sent() - min(b.Uplink, b.Sent()) }

// Traffic is a count of requests and of their body bytes.
type Traffic struct {
	Requests uint64 `json:"requests"`
	Bytes    uint64 `json:"bytes"`
}

// Uncached is the traffic that passed the cache for one reason.
type Uncached struct {
	Reason string `json:"reason"`
	Text   string `json:"text"`
	Traffic
}

// Store describes the cache on disk.
type Store struct {
	Objects   int    `json:"objects"`
	Bytes     int64  `json:"bytes"`
	Pinned    int64  `json:"pinned_bytes"`
	Limit     int64  `json:"limit_bytes"`
	OnDisk    bool   `json:"on_disk"`
	Dir       string `json:"dir"`
	Note      string `json:"note"`
	Problem   string `json:"problem"`
	Policy    string `json:"policy"`
	Evictions uint64 `json:"evictions"`
	Damaged   uint64 `json:"damaged"`
	Rebuilds  uint64 `json:"rebuilds"`
}

// Memory describes the CUSH index in front of the disk.
type Memory struct {
	Hot       int    `json:"hot"`
	Cold      int    `json:"cold"`
	Bytes     int64  `json:"bytes"`
	Hits      uint64 `json:"hits"`
	Misses    uint64 `json:"misses"`
	GhostHits uint64 `json:"ghost_hits"`
	HandSteps uint64 `json:"hand_steps"`
}

// Uplink says which origins failed lately, and whether none was heard from since.
type Uplink struct {
	Down        bool     `json:"down"`
	Unreachable []string `json:"unreachable"`
}

// A Site is one of the venue's own HTTPS sites.
type Site struct {
	Name    string    `json:"name"`
	Hosts   []string  `json:"hosts"`
	Expires time.Time `json:"expires,omitzero"`
	Problem string    `json:"problem"`
	Warning string    `json:"warning,omitempty"` // why browsers would refuse its certificate
}

// Kernel is what befalls connections before they reach the agent.
type Kernel struct {
	DroppedSYNs uint64   `json:"dropped_syns"` // by the firewall, of visitors and neighbours
	Dropping    bool     `json:"dropping"`     // in the last 5 minutes
	Tables      []Table  `json:"tables"`
	Down        []string `json:"down"` // intercepted interfaces
}

// A Table is one of the kernel's that a crowd can fill.
type Table struct {
	Name    string `json:"name"`
	Used    int    `json:"used"`
	Limit   int    `json:"limit"`
	Setting string `json:"setting"` // the sysctl that is the limit
	Full    bool   `json:"full"`    // in the last 5 minutes
}

// Mesh is this node's part in the mesh.
type Mesh struct {
	Enabled    bool     `json:"enabled"`
	Problem    string   `json:"problem"`
	Members    []Member `json:"members"` // that are up, this one included
	Down       []string `json:"down"`    // the names of those that went within the hour
	Hints      int      `json:"hints"`
	FalseHints uint64   `json:"false_hints"`
	Rejected   uint64   `json:"rejected"`
	Control    Flow     `json:"control_bytes"`
	Streams    Flow     `json:"stream_bytes"`
	Datagrams  Flow     `json:"datagram_bytes"`
}

// A Member is a node that is up.
type Member struct {
	ID      string `json:"id"`
	Name    string `json:"name"`
	Address string `json:"address,omitempty"`
	Hops    int    `json:"hops"`
}

// A Flow counts bytes both ways.
type Flow struct {
	Sent     uint64 `json:"sent"`
	Received uint64 `json:"received"`
}

// Tastes is the share of the disk that is kept for groups of like visitors.
type Tastes struct {
	ShareBytes int64        `json:"share_bytes"`
	Groups     []TasteGroup `json:"groups"`
}

// A TasteGroup is visitors who like the same categories, and what is kept for them.
type TasteGroup struct {
	Visitors   int      `json:"visitors"`
	Categories []string `json:"categories"`
	Picks      int      `json:"picks"`
	Bytes      int64    `json:"bytes"`
	Hits       uint64   `json:"hits"`
}
