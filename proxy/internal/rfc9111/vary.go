package rfc9111

import (
	"crypto/sha256"
	"slices"
	"strings"

	"meshcache/proxy/internal/message"
)

const digestSize = 16

// Vary returns the field names that select a response, in a normal form.
func Vary(response message.Fields, except ...string) string {
	list := strings.ToLower(response.Get("Vary"))
	if codedUnannounced(response) {
		list += ",accept-encoding"
	}
	if list == "" {
		return ""
	}
	names := slices.Compact(slices.Sorted(message.Members(list)))
	return strings.Join(slices.DeleteFunc(names, func(name string) bool { return slices.Contains(except, name) }), ",")
}

// codedUnannounced is true of stock nginx, which compresses for those who ask and sends no Vary.
func codedUnannounced(response message.Fields) bool {
	return response.Get("Content-Encoding") != "" && !response.Lists("Vary", "Accept-Encoding")
}

// Variant returns the key of a request among responses that vary by those
// names: the names, then a digest, so that no cookie is ever written to disk.
func Variant(vary string, request message.Fields) string {
	if vary == "" {
		return ""
	}
	values := make([]byte, 0, 256)
	for name := range strings.SplitSeq(vary, ",") {
		if request.Has(name) {
			values = appendNormalised(append(values, ':'), name, request.Get(name))
		}
		values = append(values, '\n')
	}
	sum := sha256.Sum256(values)
	return vary + string(sum[:digestSize])
}

func appendNormalised(b []byte, name, value string) []byte {
	members := slices.AppendSeq(make([]string, 0, 8), message.Members(value))
	if name == "accept-encoding" || name == "accept-language" {
		for i, member := range members {
			members[i] = strings.ReplaceAll(strings.ToLower(member), " ", "")
		}
		slices.Sort(members)
	}
	for _, member := range members {
		b = append(append(b, member...), ',')
	}
	return b
}

// A Selector tells which stored variants suit one request.
type Selector struct {
	Request       message.Fields
	vary, variant string // the last worked out
}

// Selects reports whether a response stored under that variant suits.
func (s *Selector) Selects(variant string) bool {
	if vary := variant[:max(len(variant)-digestSize, 0)]; vary != s.vary {
		s.vary, s.variant = vary, Variant(vary, s.Request)
	}
	return variant == s.variant
}

// Variant returns the request's own key among the last variant's siblings.
func (s *Selector) Variant() string { return s.variant }
