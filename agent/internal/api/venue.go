package api

import "time"

// Venue is the body of GET /api/v1/venue.
type Venue struct {
	Up       int       `json:"up"`
	Down     int       `json:"down"`
	Problems []Problem `json:"problems"` // that other nodes report
	Totals   Figures   `json:"totals"`
	Nodes    []Node    `json:"nodes"`
	Links    []Link    `json:"links"`
}

// Figures are what a node tells the others of its work.
type Figures struct {
	Requests   Requests `json:"requests"`
	Bytes      Bytes    `json:"bytes"`
	Uncached   uint64   `json:"uncached_bytes"`
	Objects    uint64   `json:"objects"`
	StoreBytes uint64   `json:"store_bytes"`
	StoreLimit uint64   `json:"store_limit_bytes"`
}

// A Node is an AP, as the one that was asked sees it.
type Node struct {
	ID       string   `json:"id"`
	Name     string   `json:"name"`
	Address  string   `json:"address"`
	Self     bool     `json:"self"`
	Up       bool     `json:"up"`
	For      int64    `json:"for_seconds"` // seen up, or down
	Gateway  bool     `json:"gateway"`
	Hops     int      `json:"hops"`
	Troubles []Part   `json:"troubles"`
	Figures  *Figures `json:"figures"` // the last that it gave; nil if it never did
	Profile
	Drift []Aspect `json:"drift"` // in which it differs from most
}

// A Profile is what a node runs. A sum is "" if there is nothing to sum up.
type Profile struct {
	Version      string    `json:"version"` // "" until it has answered
	Rules        string    `json:"rules_sum"`
	Sites        string    `json:"sites_sum"`
	Certificates string    `json:"certificates_sum"`
	Expires      time.Time `json:"expires,omitzero"` // the first of its certificates
}

// EarlierVersion stands for that of a node which is too old to give a profile.
const EarlierVersion = "earlier"

// An Aspect is something that should be the same on every node.
type Aspect string

// The aspects.
const (
	AspectRules        Aspect = "rules"
	AspectSites        Aspect = "sites"
	AspectCertificates Aspect = "certificates"
)

// A Link joins two nodes. Where both ends report it, the worse report stands.
type Link struct {
	From    string  `json:"from"`
	To      string  `json:"to"`
	Cost    float64 `json:"cost"`
	Signal  int     `json:"signal_dbm,omitempty"`
	Bitrate int     `json:"bits_per_second,omitempty"`
}

// History is the body of GET /api/v1/history.
type History struct {
	Recent Series `json:"recent"`
	Hour   Series `json:"hour"`
	Day    Series `json:"day"`
}

// A Series is traffic in equal steps, the oldest first. The last is still filling.
type Series struct {
	Step   int64   `json:"step_seconds"`
	Length int     `json:"length"` // the points that it has once it is full
	Points []Point `json:"points"`
}

// A Point is the traffic of one step.
type Point struct {
	Requests       uint64 `json:"requests"`
	FromStore      uint64 `json:"from_store"`
	FromNeighbours uint64 `json:"from_neighbours"`
	FromOrigin     uint64 `json:"from_origin"`
	Uplink         uint64 `json:"uplink"`
	Unproxied      uint64 `json:"unproxied"` // visitors' traffic of the classes that no cache sees
}
