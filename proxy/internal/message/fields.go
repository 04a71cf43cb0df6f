// Package message is HTTP/1 syntax. Fields are a slice, not a map, so that a
// request costs one allocation and a stored head is sent as it lies.
package message

import (
	"iter"
	"net/http"
	"slices"
	"strings"
)

// A Field is one header line.
type Field struct{ Name, Value string }

// Is reports whether the field has one of these names, in any letter case.
func (f Field) Is(names ...string) bool {
	for _, name := range names {
		if len(name) == len(f.Name) && strings.EqualFold(name, f.Name) {
			return true
		}
	}
	return false
}

// Fields are header lines in order. No method changes its receiver.
type Fields []Field

// Get returns the values of all lines of that name, joined by commas.
func (fs Fields) Get(name string) (value string) {
	for _, f := range fs {
		switch {
		case !f.Is(name):
		case value == "":
			value = f.Value
		default:
			value += ", " + f.Value
		}
	}
	return value
}

// Has reports whether there is a line with one of these names.
func (fs Fields) Has(names ...string) bool {
	for _, f := range fs {
		if f.Is(names...) {
			return true
		}
	}
	return false
}

// Lists reports whether the list in the named field has that member.
func (fs Fields) Lists(name, member string) bool {
	for m := range Members(fs.Get(name)) {
		if strings.EqualFold(m, member) {
			return true
		}
	}
	return false
}

// Only returns the lines with these names.
func (fs Fields) Only(names ...string) (kept Fields) {
	for _, f := range fs {
		if f.Is(names...) {
			kept = append(kept, f)
		}
	}
	return kept
}

// Without returns the lines that have none of these names.
func (fs Fields) Without(names ...string) Fields {
	if !fs.Has(names...) {
		return slices.Clip(fs)
	}
	return slices.DeleteFunc(slices.Clone(fs), func(f Field) bool { return f.Is(names...) })
}

// With returns a copy with one more line, unless value is empty.
func (fs Fields) With(name, value string) Fields {
	if value == "" {
		return fs
	}
	return append(slices.Clip(fs), Field{name, value})
}

var hopByHop = []string{
	"Connection", "Content-Length", "Keep-Alive", "Proxy-Authenticate", "Proxy-Authentication-Info",
	"Proxy-Authorization", "Proxy-Connection", "TE", "Trailer", "Transfer-Encoding", "Upgrade",
}

// EndToEnd returns a copy without framing and hop-by-hop fields, nor these others.
func (fs Fields) EndToEnd(others ...string) Fields {
	named := slices.AppendSeq(append(make([]string, 0, 8), others...), Members(fs.Get("Connection")))
	return slices.DeleteFunc(slices.Clone(fs), func(f Field) bool { return f.Is(hopByHop...) || f.Is(named...) })
}

// First returns the value of the first line of that name.
func (fs Fields) First(name string) string {
	for _, f := range fs {
		if f.Is(name) {
			return f.Value
		}
	}
	return ""
}

// Header converts to net/http's form.
func (fs Fields) Header() http.Header {
	header := make(http.Header, len(fs)+1)
	for _, f := range fs {
		header.Add(f.Name, f.Value)
	}
	return header
}

// FromHeader converts from net/http's form, with room for one more line.
func FromHeader(header http.Header) Fields {
	fs := make(Fields, 0, len(header)+1)
	for name, values := range header {
		for _, value := range values {
			if validField(name, value) {
				fs = append(fs, Field{name, value})
			}
		}
	}
	slices.SortStableFunc(fs, func(a, b Field) int { return strings.Compare(a.Name, b.Name) })
	return fs
}

// A Block is fields as they are on the wire, each with its line end.
type Block string

// Block renders the fields.
func (fs Fields) Block() Block {
	b := make([]byte, 0, 512)
	for _, f := range fs {
		b = AppendField(b, f.Name, f.Value)
	}
	return Block(b)
}

// AppendField renders one line.
func AppendField(b []byte, name, value string) []byte {
	return append(append(append(append(b, name...), ": "...), value...), "\r\n"...)
}

// Fields splits a block into its lines.
func (b Block) Fields() Fields {
	fs := make(Fields, 0, strings.Count(string(b), "\n"))
	for line := range strings.Lines(string(b)) {
		name, value, _ := strings.Cut(line, ": ")
		fs = append(fs, Field{name, strings.TrimSuffix(value, "\r\n")})
	}
	return fs
}

// Get returns the value of the first line with that name, without allocating.
func (b Block) Get(name string) string {
	for line := range strings.Lines(string(b)) {
		if len(line) > len(name) && line[len(name)] == ':' && strings.EqualFold(line[:len(name)], name) {
			return strings.TrimSpace(line[len(name)+1:])
		}
	}
	return ""
}

// Valid reports whether a block from elsewhere is safe to send on.
func (b Block) Valid() bool {
	fs := b.Fields()
	return !slices.ContainsFunc(fs, func(f Field) bool { return !validField(f.Name, f.Value) }) && fs.Block() == b
}

// Members yields the members of a comma-separated list that are not empty. A
// comma within quotes separates nothing.
func Members(list string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for rest := list; rest != ""; {
			end := memberEnd(rest)
			if member := trimSpace(rest[:end]); member != "" && !yield(member) {
				return
			}
			rest = rest[min(end+1, len(rest)):]
		}
	}
}

func memberEnd(list string) int {
	quoted := false
	for i := 0; i < len(list); i++ {
		switch c := list[i]; {
		case c == '"':
			quoted = !quoted
		case c == '\\' && quoted:
			i++
		case c == ',' && !quoted:
			return i
		}
	}
	return len(list)
}

func trimSpace(s string) string {
	for s != "" && (s[0] == ' ' || s[0] == '\t') {
		s = s[1:]
	}
	for s != "" && (s[len(s)-1] == ' ' || s[len(s)-1] == '\t') {
		s = s[:len(s)-1]
	}
	return s
}
