package forward

import (
	"maps"
	"slices"

	"meshcache/ndnshim/packet"
)

// Bounds of a Status.
const (
	maxRows       = 100
	maxNameLength = 256
)

// Status is a snapshot of a forwarder. Routes, Crumbs and Categories hold at
// most 100 rows each, and long names are cut. Lists are never nil.
type Status struct {
	Strategy   Strategy         `json:"strategy"`
	Policy     Policy           `json:"policy"`
	Aggregator bool             `json:"aggregator"`
	Counts     Counts           `json:"counts"`
	In         Traffic          `json:"in"` // of all faces, past ones too
	Out        Traffic          `json:"out"`
	Tables     Tables           `json:"tables"`
	Faces      []FaceStatus     `json:"faces"`
	Routes     []RouteStatus    `json:"routes"`
	Crumbs     []CrumbStatus    `json:"crumbs"`     // the latest used first
	Categories []CategoryStatus `json:"categories"` // likewise
}

// Counts only ever rise.
type Counts struct {
	Hits           uint64 `json:"hits"`            // Interests answered by the content store
	Misses         uint64 `json:"misses"`          // Interests that it could not answer
	Aggregated     uint64 `json:"aggregated"`      // Interests that joined one already sent
	Loops          uint64 `json:"loops"`           // Interests refused for their nonce
	Congested      uint64 `json:"congested"`       // Interests refused for want of room
	Satisfied      uint64 `json:"satisfied"`       // entries that got their Data
	Refused        uint64 `json:"refused"`         // entries with no way left to try
	Expired        uint64 `json:"expired"`         // entries that got no answer in time
	CrumbsFollowed uint64 `json:"crumbs_followed"` // Cache-Interests that started here
	DeadEnds       uint64 `json:"dead_ends"`       // crumbs that led to no copy
	Updates        uint64 `json:"updates"`         // Update-Interests sent
	Evictions      uint64 `json:"evictions"`
	Unsolicited    uint64 `json:"unsolicited"`  // Data that nobody was waiting for
	OutOfScope     uint64 `json:"out_of_scope"` // packets past their hop limit or scope
	Malformed      uint64 `json:"malformed"`
}

// Tables gives the size of each table.
type Tables struct {
	Pending       int   `json:"pending"`
	Prefixes      int   `json:"prefixes"`
	Trails        int   `json:"trails"` // names that have crumbs
	Stored        int   `json:"stored"`
	StoreUsed     int64 `json:"store_used"` // in bytes, or slots if so configured
	StoreCapacity int64 `json:"store_capacity"`
}

// Traffic counts the packets that crossed a face in one direction.
type Traffic struct {
	Interests uint64 `json:"interests"`
	Data      uint64 `json:"data"`
	Nacks     uint64 `json:"nacks"`
	Bytes     uint64 `json:"bytes"`
}

func (t *Traffic) count(frame *packet.Frame) {
	t.Bytes += uint64(len(frame.Packet))
	switch {
	case frame.Nack != 0:
		t.Nacks++
	case frame.IsInterest():
		t.Interests++
	default:
		t.Data++
	}
}

// FaceStatus describes a face.
type FaceStatus struct {
	ID    FaceID  `json:"id"`
	Kind  Kind    `json:"kind"`
	Label string  `json:"label"`
	In    Traffic `json:"in"`
	Out   Traffic `json:"out"`
}

// RouteStatus is a prefix in the FIB.
type RouteStatus struct {
	Prefix   string    `json:"prefix"`
	NextHops []NextHop `json:"next_hops"`
}

// CrumbStatus is a crumb as the CCD paper writes it. In and Hsrc are zero when
// there is no route. Only ccd keeps Hcache up to date.
type CrumbStatus struct {
	Name   string `json:"name"`
	In     FaceID `json:"in"`
	Hsrc   int    `json:"hsrc"`
	Out    FaceID `json:"out"`
	Hcache int    `json:"hcache"`
}

// CategoryStatus is what ar knows of a category. Zero seconds means unknown.
type CategoryStatus struct {
	Name            string  `json:"name"`
	IntervalSeconds float64 `json:"interval_seconds"` // estimated at this edge
	AverageSeconds  float64 `json:"average_seconds"`  // of the RIs reported to this aggregator
	Aggregated      bool    `json:"aggregated"`
	TakenAbove      bool    `json:"taken_above"`
}

// Status returns a snapshot that shares nothing with the forwarder.
func (f *Forwarder) Status() Status {
	f.begin(0)
	status := Status{
		Strategy: f.config.Strategy, Policy: f.config.Policy, Aggregator: f.config.Aggregator, Counts: f.counts, In: f.in, Out: f.out,
		Tables: Tables{
			Pending: len(f.pit.timers), Prefixes: len(f.fib), Trails: len(f.trails.nodes),
			Stored: len(f.store.byHash), StoreUsed: f.store.weight, StoreCapacity: f.store.capacity,
		},
		Faces: []FaceStatus{}, Routes: []RouteStatus{}, Crumbs: f.crumbRows(), Categories: []CategoryStatus{},
	}
	for _, id := range slices.Sorted(maps.Keys(f.faces)) {
		face := f.faces[id]
		status.Faces = append(status.Faces, FaceStatus{id, face.kind, face.label, face.in, face.out})
	}
	for _, prefix := range slices.Sorted(maps.Keys(f.fib))[:min(len(f.fib), maxRows)] {
		row := RouteStatus{Prefix: display(prefix)}
		for _, r := range f.fib[prefix] {
			row.NextHops = append(row.NextHops, NextHop{r.face.id, r.distance})
		}
		status.Routes = append(status.Routes, row)
	}
	if s, ok := f.strategy.(interface{ describe(*Status) }); ok {
		s.describe(&status)
	}
	return status
}

func (f *Forwarder) crumbRows() []CrumbStatus {
	rows := []CrumbStatus{}
	for t := range f.trails.values() {
		row := CrumbStatus{Name: display(t.name)}
		if in, hsrc := f.fib.server(t.name); in != nil {
			row.In, row.Hsrc = in.id, hsrc
		}
		for _, c := range t.crumbs {
			row.Out, row.Hcache = c.out.id, int(c.hops)
			if rows = append(rows, row); len(rows) == maxRows {
				return rows
			}
		}
	}
	return rows
}

func display(name packet.Name) string {
	uri := name.String()
	if len(uri) > maxNameLength {
		return uri[:maxNameLength] + "…"
	}
	return uri
}
