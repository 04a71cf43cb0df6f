// Package nfd writes the status datasets of NFD's management protocol, and cuts
// them into segments. It does no I/O.
package nfd

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"meshcache/ndnshim/forward"
	"meshcache/ndnshim/internal/tlv"
	"meshcache/ndnshim/packet"
)

// The types that the datasets share. From 128 to 143 each has its own.
const (
	typeName     = 7
	typeFaceID   = 105
	typeCost     = 106
	typeStrategy = 107
	typeFlags    = 108
	typeExpiry   = 109
	typeOrigin   = 111
	typeURI      = 114
	typeEntry    = 128

	typeInInterests  = 144
	typeInData       = 145
	typeOutInterests = 146
	typeOutData      = 147
	typeInBytes      = 148
	typeOutBytes     = 149
	typeFaceFilter   = 150
	typeInNacks      = 151
	typeOutNacks     = 152
	typeSatisfied    = 153
	typeUnsatisfied  = 154
)

// fields are elements in the making. Some readers insist on their order.
type fields []byte

func (f fields) number(typ uint32, n uint64) fields { return tlv.AppendNumber(f, typ, n) }
func (f fields) text(typ uint32, s string) fields   { return tlv.Append(f, typ, s) }
func (f fields) name(n packet.Name) fields          { return tlv.Append(f, typeName, n) }
func (f fields) nest(typ uint32, in fields) fields  { return tlv.Append(f, typ, in) }

func (f fields) packets(in, out forward.Traffic) fields {
	return f.number(typeInInterests, in.Interests).number(typeInData, in.Data).number(typeInNacks, in.Nacks).
		number(typeOutInterests, out.Interests).number(typeOutData, out.Data).number(typeOutNacks, out.Nacks)
}

// General is status/general.
func General(s forward.Status, now time.Time, uptime time.Duration) []byte {
	const typeVersion, typeStart, typeNow, typeNames, typeFIB, typePIT, typeMeasurements, typeStored = 128, 129, 130, 131, 132, 133, 134, 135
	stamp := func(t time.Time) uint64 { return uint64(max(t.UnixMilli(), 0)) }
	t := s.Tables
	return fields{}.text(typeVersion, "meshcache").number(typeStart, stamp(now.Add(-uptime))).number(typeNow, stamp(now)).
		number(typeNames, uint64(t.Prefixes+t.Pending)).number(typeFIB, uint64(t.Prefixes)).number(typePIT, uint64(t.Pending)).
		number(typeMeasurements, uint64(t.Trails)).number(typeStored, uint64(t.Stored)).packets(s.In, s.Out).
		number(typeSatisfied, s.Counts.Satisfied+s.Counts.Hits).number(typeUnsatisfied, s.Counts.Expired+s.Counts.Refused)
}

// Store is cs/info. NFD's capacity is in packets, so it counts the largest.
func Store(s forward.Status) []byte {
	const typeHits, typeMisses, typeCapacity, typeStored = 129, 130, 131, 135
	const admitsAndServes = 3
	return fields{}.nest(typeEntry, fields{}.
		number(typeCapacity, uint64(s.Tables.StoreCapacity/packet.MaxSize)).number(typeFlags, admitsAndServes).
		number(typeStored, uint64(s.Tables.Stored)).number(typeHits, s.Counts.Hits).number(typeMisses, s.Counts.Misses))
}

// Choices is strategy-choice/list, of a strategy's name for each prefix.
func Choices(choices map[packet.Name]packet.Name) []byte {
	var all fields
	for _, prefix := range slices.Sorted(maps.Keys(choices)) {
		all = all.nest(typeEntry, fields{}.name(prefix).nest(typeStrategy, fields{}.name(choices[prefix])))
	}
	return all
}

// The origins of routes that no application has registered.
const (
	OriginRouting = 128 // NLSR's, which tools show as learnt by a routing protocol
	OriginStatic  = 255
)

// A Route is one of a prefix's.
type Route struct {
	Face         forward.FaceID
	Origin, Cost uint64
	Flags        packet.RouteFlags
	Left         time.Duration // until it expires; zero for never
}

// RIB is rib/list.
func RIB(routes map[packet.Name][]Route) []byte {
	return listRoutes(routes, func(a, b Route) bool { return a.Face == b.Face && a.Origin == b.Origin }, func(r Route) fields {
		f := fields{}.number(typeFaceID, uint64(r.Face)).number(typeOrigin, r.Origin).number(typeCost, r.Cost).number(typeFlags, r.Flags.Bits())
		if r.Left > 0 {
			f = f.number(typeExpiry, uint64(r.Left.Milliseconds()))
		}
		return f
	})
}

// FIB is fib/list.
func FIB(routes map[packet.Name][]Route) []byte {
	return listRoutes(routes, func(a, b Route) bool { return a.Face == b.Face }, func(r Route) fields {
		return fields{}.number(typeFaceID, uint64(r.Face)).number(typeCost, r.Cost)
	})
}

// listRoutes lists the cheapest of those that are alike.
func listRoutes(routes map[packet.Name][]Route, alike func(a, b Route) bool, describe func(Route) fields) (all fields) {
	const typeRoute = 129
	for _, prefix := range slices.Sorted(maps.Keys(routes)) {
		entry := fields{}.name(prefix)
		sorted := slices.SortedStableFunc(slices.Values(routes[prefix]), func(a, b Route) int { return cmp.Compare(a.Cost, b.Cost) })
		for i, r := range sorted {
			if !slices.ContainsFunc(sorted[:i], func(cheaper Route) bool { return alike(cheaper, r) }) {
				entry = entry.nest(typeRoute, describe(r))
			}
		}
		all = all.nest(typeEntry, entry)
	}
	return all
}
