package message

import (
	"net/http"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// The limits on a request.
const (
	MaxHead   = 64 << 10
	MaxTarget = 16 << 10
	MaxFields = 200
)

// Unknown is the length of a body that is only known at its end.
const Unknown = -1

// A Refusal is an answer that the proxy gives by itself.
type Refusal struct {
	Status int
	Reason string
}

func (r *Refusal) Error() string { return r.Reason }

// Refusals of requests that are past a limit.
var (
	ErrHeadTooLarge  = &Refusal{http.StatusRequestHeaderFieldsTooLarge, "the request's head is over 64 KiB or 200 fields"}
	ErrTargetTooLong = &Refusal{http.StatusRequestURITooLong, "the URL is over 16 KiB"}
)

func malformed(reason string) *Refusal { return &Refusal{http.StatusBadRequest, reason} }

// A Request is the head of a request.
type Request struct {
	Method  string
	Target  string // as sent
	Version string // "1.0", "1.1" or "2"
	Fields  Fields
	Length  int64 // of the body
}

// Parse reads a head, with or without its empty last line, reusing r's memory.
// Any framing that two servers could read differently is refused.
func (r *Request) Parse(head string) *Refusal {
	line, rest := cutLine(head)
	*r = Request{Fields: r.Fields[:0]}
	if refusal := r.parseRequestLine(line); refusal != nil {
		return refusal
	}
	for line, rest = cutLine(rest); line != ""; line, rest = cutLine(rest) {
		name, value, found := strings.Cut(line, ":")
		switch value = trimSpace(value); {
		case !found || !validField(name, value):
			return malformed("a header line is not of the form Name: value")
		case len(r.Fields) == MaxFields:
			return ErrHeadTooLarge
		}
		r.Fields = append(r.Fields, Field{name, value})
	}
	return r.parseFraming()
}

func cutLine(text string) (line, rest string) {
	line, rest, _ = strings.Cut(text, "\n")
	return strings.TrimSuffix(line, "\r"), rest
}

func validField(name, value string) bool {
	return httpguts.ValidHeaderFieldName(name) && httpguts.ValidHeaderFieldValue(value)
}

func (r *Request) parseRequestLine(line string) *Refusal {
	method, rest, _ := strings.Cut(line, " ")
	target, protocol, _ := strings.Cut(rest, " ")
	switch {
	case len(target) > MaxTarget:
		return ErrTargetTooLong
	case !httpguts.ValidHeaderFieldName(method) || !ValidTarget(target) || !strings.HasPrefix(protocol, "HTTP/"):
		return malformed("the first line is not an HTTP request")
	case protocol != "HTTP/1.1" && protocol != "HTTP/1.0":
		return &Refusal{http.StatusHTTPVersionNotSupported, "this port speaks HTTP/1.0 and HTTP/1.1"}
	}
	r.Method, r.Target, r.Version = method, target, protocol[len("HTTP/"):]
	return nil
}

// ValidTarget reports whether a URL can stand in a request line.
func ValidTarget(target string) bool {
	for i := range len(target) {
		if target[i] <= ' ' || target[i] == 0x7f {
			return false
		}
	}
	return target != ""
}

func (r *Request) parseFraming() *Refusal {
	var hosts, lengths, codings int
	for _, f := range r.Fields {
		switch {
		case f.Is("Host"):
			hosts++
		case f.Is("Transfer-Encoding"):
			codings++
			if !strings.EqualFold(f.Value, "chunked") {
				return malformed("the only Transfer-Encoding taken is chunked")
			}
			r.Length = Unknown
		case f.Is("Content-Length"):
			lengths++
			n, err := strconv.ParseUint(f.Value, 10, 63)
			if err != nil {
				return malformed("Content-Length is not a number")
			}
			r.Length = int64(n)
		}
	}
	switch {
	case lengths+codings > 1 || codings > 0 && r.Version == "1.0":
		return malformed("the length of the request's body is ambiguous")
	case hosts > 1 || hosts == 0 && r.Version == "1.1" && r.Method != http.MethodConnect:
		return malformed("a request needs exactly one Host")
	}
	return nil
}

// Persistent reports whether the client will reuse its connection.
func (r *Request) Persistent() bool { return persistent(r.Version, r.Fields) }

func persistent(version string, fields Fields) bool {
	if version == "1.0" {
		return fields.Lists("Connection", "keep-alive")
	}
	return !fields.Lists("Connection", "close")
}

// Append renders the head. The fields must include those of its framing.
func (r *Request) Append(b []byte) []byte {
	b = append(append(append(b, r.Method...), ' '), r.Target...)
	b = append(append(append(b, " HTTP/"...), r.Version...), "\r\n"...)
	for _, f := range r.Fields {
		b = AppendField(b, f.Name, f.Value)
	}
	return append(b, "\r\n"...)
}

// Safe reports whether the method changes nothing at the origin (RFC 9110, 9.2.1).
func (r *Request) Safe() bool {
	return r.Method == http.MethodGet || r.Method == http.MethodHead || r.Method == http.MethodOptions || r.Method == http.MethodTrace
}
