package nfd

import (
	"fmt"
	"slices"
	"strings"

	"meshcache/ndnshim/forward"
	"meshcache/ndnshim/internal/tlv"
	"meshcache/ndnshim/packet"
)

const (
	typeLocalURI    = 129
	typeChannel     = 130
	typeScheme      = 131
	typeScope       = 132
	typePersistency = 133
	typeLinkType    = 134

	scopeLocal   = 1
	permanent    = 2
	pointToPoint = 0
)

// A Face is a face as NFD would describe it.
type Face struct {
	forward.FaceStatus
	URI, LocalURI string
	Permanent     bool // otherwise it ends when the other side leaves
}

// numbers returns the face's properties that are numbers, by type.
func (f Face) numbers() map[uint32]uint64 {
	n := map[uint32]uint64{typeFaceID: uint64(f.ID), typeScope: 0, typePersistency: 0, typeLinkType: pointToPoint}
	if f.Kind == forward.App {
		n[typeScope] = scopeLocal
	}
	if f.Permanent {
		n[typePersistency] = permanent
	}
	return n
}

// Faces is faces/list.
func Faces(faces []Face) []byte {
	var all fields
	for _, f := range faces {
		n := f.numbers()
		all = all.nest(typeEntry, fields{}.number(typeFaceID, n[typeFaceID]).text(typeURI, f.URI).text(typeLocalURI, f.LocalURI).
			number(typeScope, n[typeScope]).number(typePersistency, n[typePersistency]).number(typeLinkType, n[typeLinkType]).
			packets(f.In, f.Out).number(typeInBytes, f.In.Bytes).number(typeOutBytes, f.Out.Bytes).number(typeFlags, 0))
	}
	return all
}

// QueryFaces is faces/query. filter is the rest of the name: one component.
func QueryFaces(faces []Face, filter packet.Name) ([]byte, error) {
	const typeGeneric = 8
	conditions, err := tlv.Whole([]byte(filter), typeGeneric)
	if err == nil {
		conditions, err = tlv.Whole(conditions, typeFaceFilter)
	}
	for faces = slices.Clone(faces); err == nil && len(conditions) > 0; {
		var condition tlv.Element
		condition, conditions, err = tlv.Cut(conditions)
		faces = slices.DeleteFunc(faces, func(f Face) bool { return !f.meets(condition) })
	}
	if err != nil {
		return nil, fmt.Errorf("the query has no readable filter: %w", err)
	}
	return Faces(faces), nil
}

func (f Face) meets(condition tlv.Element) bool {
	switch text := string(condition.Value); condition.Type {
	case typeURI:
		return f.URI == text
	case typeLocalURI:
		return f.LocalURI == text
	case typeScheme:
		return strings.HasPrefix(f.URI, text+"://") || strings.HasPrefix(f.LocalURI, text+"://")
	}
	have, known := f.numbers()[condition.Type]
	want, err := condition.Number()
	return !known || err == nil && have == want
}

// Channels is faces/channels, of the addresses that the forwarder listens on.
func Channels(uris ...string) []byte {
	var all fields
	for _, uri := range uris {
		all = all.nest(typeChannel, fields{}.text(typeLocalURI, uri))
	}
	return all
}
