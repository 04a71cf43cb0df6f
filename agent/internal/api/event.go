package api

import (
	"time"

	"meshcache/proxy/intercept"
)

// Event is the body of GET /api/v1/event: the venue's figures since the event
// began, through any restarts.
type Event struct {
	Name    string    `json:"name"`
	Began   time.Time `json:"began"`
	Totals  Gains     `json:"totals"`
	APs     []APGains `json:"aps"`
	Missing []string  `json:"missing"` // the names of APs that are up, and whose latest figures are not in these
	History History   `json:"history"`
}

// Gains are the work of an AP, or of all.
type Gains struct {
	Requests Requests         `json:"requests"`
	Bytes    Bytes            `json:"bytes"`
	Uncached uint64           `json:"uncached_bytes"`
	Visitors intercept.Volume `json:"visitors"`
	// Whole is all of Visitors, but at no AP less than its proxy sent.
	Whole uint64 `json:"whole_bytes"`
}

// APGains are those of one AP.
type APGains struct {
	Name    string `json:"name"`
	Self    bool   `json:"self"`
	Metered bool   `json:"metered"` // its kernel has counted its visitors' traffic
	Gains
}

// A NewEvent is the body of POST /api/v1/event.
type NewEvent struct {
	Name string `json:"name,omitempty"`
}

// A Report is the body of GET /api/v1/report.
type Report struct {
	Name       string    `json:"name"`
	Began      time.Time `json:"began"`
	Made       time.Time `json:"made"`
	Totals     Gains     `json:"totals"`
	APs        []APGains `json:"aps"`
	Missing    []string  `json:"missing"`
	Step       int64     `json:"step_seconds"`
	Timeline   []Period  `json:"timeline"`
	Categories []Demand  `json:"categories"` // the most bytes first
	Wanted     []Demand  `json:"wanted"`     // the most requests first
	Outages    []Outage  `json:"outages"`
}

// A Period is one step of a [Report].
type Period struct {
	Began time.Time `json:"began"`
	Point
	SavedSoFar uint64 `json:"saved_so_far"`
}

// A Demand is what visitors took of a category or of a URL.
type Demand struct {
	Name     string `json:"name"`
	Requests uint64 `json:"requests"`
	Bytes    uint64 `json:"bytes"`
	Cached   uint64 `json:"cached_bytes"` // of those, in hits and peer hits
}

// An Outage is a time without the uplink, and what caches served in it.
type Outage struct {
	Began    time.Time `json:"began"`
	Seconds  int64     `json:"seconds"`
	Requests uint64    `json:"requests"`
	Stale    uint64    `json:"stale_requests"` // of those, past their lifetime
	Bytes    uint64    `json:"bytes"`
}

// Keeping says how this AP keeps the event's figures.
type Keeping struct {
	Dir     string `json:"dir"`
	Lasting bool   `json:"lasting"` // Dir outlives a power cut
	Saved   bool   `json:"saved"`   // all that is known is in Dir
	Copies  int    `json:"copies"`  // other APs that have this one's latest
	Problem string `json:"problem"`
}
