package packet

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"iter"
	"math"
	"net/url"
	"strconv"
	"strings"

	"meshcache/ndnshim/internal/tlv"
)

const (
	typeName             = 7
	typeImplicitDigest   = 1
	typeParametersDigest = 2
	typeGeneric          = 8
	typeKeyword          = 32
	typeSegment          = 50
	typeVersion          = 54
	typeSequenceNumber   = 58
)

// maxComponents bounds the work of looking up every prefix of a name.
const maxComponents = 128

// labels are the components that a URI writes as label=value.
var labels = map[uint32]string{
	typeImplicitDigest:   "sha256digest",
	typeParametersDigest: "params-sha256",
	typeSegment:          "seg",
	typeVersion:          "v",
	typeSequenceNumber:   "seq",
}

// A Name is encoded components, back to back. Names compare in NDN's canonical
// order, and + joins them. The empty Name is "/".
type Name string

// Component returns the name of one generic component.
func Component(value string) Name { return Name(tlv.Append(nil, typeGeneric, value)) }

// Segment returns the name of one segment number.
func Segment(n uint64) Name { return Name(tlv.AppendNumber(nil, typeSegment, n)) }

// Version returns the name of one version number.
func Version(n uint64) Name { return Name(tlv.AppendNumber(nil, typeVersion, n)) }

// DecodeName checks the value of a Name element.
func DecodeName(value []byte) (Name, error) {
	for count, rest := 0, value; len(rest) > 0; count++ {
		if count == maxComponents {
			return "", fmt.Errorf("ndn: name has over %d components", maxComponents)
		}
		e, next, err := tlv.Cut(rest)
		if err != nil {
			return "", err
		}
		if e.Type == 0 || e.Type > math.MaxUint16 || isDigest(e.Type) && len(e.Value) != sha256.Size {
			return "", fmt.Errorf("ndn: no name component has type %d and %d bytes", e.Type, len(e.Value))
		}
		rest = next
	}
	return Name(value), nil
}

func isDigest(typ uint32) bool { return typ == typeImplicitDigest || typ == typeParametersDigest }

// HasPrefix reports whether n starts with all the components of prefix.
func (n Name) HasPrefix(prefix Name) bool { return strings.HasPrefix(string(n), string(prefix)) }

// Prefixes yields every prefix of n, from the empty one to n itself.
func (n Name) Prefixes() iter.Seq[Name] {
	return func(yield func(Name) bool) {
		for at := 0; yield(n[:at]); {
			_, _, size, err := tlv.Header(n[at:])
			if err != nil {
				return
			}
			at += size
		}
	}
}

// Prefix returns the first count components, or all if there are fewer.
func (n Name) Prefix(count int) Name {
	for prefix := range n.Prefixes() {
		if count--; count < 0 {
			return prefix
		}
	}
	return n
}

// Split parts the last component from those before it.
func (n Name) Split() (parent, last Name) {
	for prefix := range n.Prefixes() {
		if len(prefix) < len(n) {
			parent = prefix
		}
	}
	return parent, n[len(parent):]
}

// Segment returns the segment number that ends n, if one does.
func (n Name) Segment() (uint64, bool) {
	_, last := n.Split()
	e, _, err := tlv.Cut([]byte(last))
	if err != nil || e.Type != typeSegment {
		return 0, false
	}
	v, err := e.Number()
	return v, err == nil
}

// IsVersioned reports whether a version number ends n.
func (n Name) IsVersioned() bool {
	_, last := n.Split()
	return last != "" && last[0] == typeVersion
}

// CutDigest parts a name from the implicit digest that may end it.
func (n Name) CutDigest() (name Name, digest string) {
	if at := len(n) - sha256.Size - 2; at >= 0 && n[at] == typeImplicitDigest {
		if parent, last := n.Split(); len(parent) == at {
			return parent, string(last[2:])
		}
	}
	return n, ""
}

// String returns the name as a URI, in printable ASCII.
func (n Name) String() string {
	var uri strings.Builder
	for e, rest, err := tlv.Cut([]byte(n)); err == nil; e, rest, err = tlv.Cut(rest) {
		uri.WriteString("/" + formatComponent(e))
	}
	if uri.Len() == 0 {
		return "/"
	}
	return uri.String()
}

func formatComponent(e tlv.Element) string {
	if isDigest(e.Type) {
		return labels[e.Type] + "=" + hex.EncodeToString(e.Value)
	}
	if v, err := e.Number(); err == nil && labels[e.Type] != "" && len(tlv.AppendNumber(nil, e.Type, v)) == 2+len(e.Value) {
		return labels[e.Type] + "=" + strconv.FormatUint(v, 10)
	}
	text := strings.ReplaceAll(url.QueryEscape(string(e.Value)), "+", "%20")
	if strings.Trim(text, ".") == "" {
		text += "..."
	}
	if e.Type != typeGeneric {
		return fmt.Sprintf("%d=%s", e.Type, text)
	}
	return text
}

// ParseName reads a URI such as /expo/map/v=3/seg=0.
func ParseName(uri string) (Name, error) {
	path, ok := strings.CutPrefix(strings.TrimPrefix(uri, "ndn:"), "/")
	if !ok {
		return "", fmt.Errorf("NDN name %q must start with /", uri)
	}
	if path == "" {
		return "", nil
	}
	var b []byte
	for text := range strings.SplitSeq(strings.TrimSuffix(path, "/"), "/") {
		var err error
		if b, err = appendComponent(b, text); err != nil {
			return "", fmt.Errorf("NDN name %q: component %q: %w", uri, text, err)
		}
	}
	return DecodeName(b)
}

func appendComponent(b []byte, text string) ([]byte, error) {
	typ := uint64(typeGeneric)
	if label, value, ok := strings.Cut(text, "="); ok {
		for known := range labels {
			if labels[known] == label {
				return appendLabelled(b, known, value)
			}
		}
		var err error
		if typ, err = strconv.ParseUint(label, 10, 16); err != nil || typ <= typeParametersDigest {
			return nil, fmt.Errorf("%q is no component type; write a plain = as %%3D", label)
		}
		text = value
	}
	if strings.Trim(text, ".") == "" {
		if len(text) < 3 {
			return nil, fmt.Errorf("it is empty or relative; write an empty component as %q", "...")
		}
		text = text[3:]
	}
	value, err := url.PathUnescape(text)
	return tlv.Append(b, uint32(typ), value), err
}

func appendLabelled(b []byte, typ uint32, text string) ([]byte, error) {
	if isDigest(typ) {
		digest, err := hex.DecodeString(text)
		if err != nil || len(digest) != sha256.Size {
			return nil, fmt.Errorf("want %d hexadecimal digits", 2*sha256.Size)
		}
		return tlv.Append(b, typ, digest), nil
	}
	v, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		return nil, fmt.Errorf("want a whole number after %s=", labels[typ])
	}
	return tlv.AppendNumber(b, typ, v), nil
}

// cutName opens a packet of the given type and reads the name that leads it.
func cutName(wire []byte, typ uint32) (name Name, rest []byte, err error) {
	if len(wire) > MaxSize {
		return "", nil, fmt.Errorf("ndn: packet of %d bytes is over the limit of %d", len(wire), MaxSize)
	}
	body, err := tlv.Whole(wire, typ)
	if err != nil {
		return "", nil, err
	}
	e, rest, err := tlv.Cut(body)
	if err != nil {
		return "", nil, err
	}
	if e.Type != typeName {
		return "", nil, fmt.Errorf("ndn: packet starts with type %d, not a name", e.Type)
	}
	name, err = DecodeName(e.Value)
	return name, rest, err
}
