package message

import (
	"bufio"
	"bytes"
	"errors"
	"net/http"
	"strconv"
	"strings"
)

const (
	// maxResponseHead is the most that Chromium takes.
	maxResponseHead = 256 << 10
	// maxRegularHead still fits a frame between neighbours.
	maxRegularHead = 128 << 10

	protocolName = "HTTP/"
)

// A Head is the head of a response as it is to be sent.
type Head struct {
	Status int
	Reason string // "" for the usual one
	// Length may be Unknown. For HEAD it is that of the body that GET would have.
	Length int64
	Block  Block
}

// A Framing is how the end of a body is known.
type Framing uint8

// The framings (RFC 9112, 6.3).
const (
	UntilClose Framing = iota
	NoBody
	Counted
	Chunked
)

// A Response is the head of a response as it came.
type Response struct {
	Raw     string // every byte that was consumed
	Version string // "1.0" or "1.1"
	Status  int    // zero if it is not HTTP at all
	Reason  string
	Fields  Fields // the lines that could be read
	Length  int64  // as declared, or Unknown
	Framing Framing
	// Irregular says that clients may read it in different ways. It is never
	// stored, and is best passed on as it came.
	Irregular bool
}

// ReadResponse reads the head of the answer to a request with that method. It
// fails only if not one byte came.
func ReadResponse(in *bufio.Reader, method string) (Response, error) {
	if _, err := in.Peek(1); err != nil {
		return Response{}, err
	}
	raw, whole := readResponseHead(in)
	r := Response{Raw: raw, Length: Unknown, Irregular: !whole || len(raw) > maxRegularHead}
	if whole {
		r.parse(method)
	}
	return r, nil
}

// readResponseHead stops at the first byte that shows another protocol, whose
// sender may never send a line end.
func readResponseHead(in *bufio.Reader) (raw string, whole bool) {
	for n := 1; n <= len(protocolName); n++ {
		seen, err := in.Peek(n)
		if err != nil || seen[n-1] != protocolName[n-1] {
			return "", false
		}
	}
	buffered, _ := in.Peek(in.Buffered())
	if end := bytes.Index(buffered, []byte("\n\r\n")); end > 0 && !bytes.Contains(buffered[:end+1], []byte("\n\n")) {
		raw = string(buffered[:end+len("\n\r\n")])
		_, _ = in.Discard(len(raw))
		return raw, true
	}
	var head []byte
	for len(head) < maxResponseHead {
		part, err := in.ReadSlice('\n')
		head = append(head, part...)
		if bytes.HasSuffix(head, []byte("\n\r\n")) || bytes.HasSuffix(head, []byte("\n\n")) {
			return string(head), true
		}
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			break
		}
	}
	return string(head), false
}

func (r *Response) parse(method string) {
	line, rest := cutLine(r.Raw)
	r.parseStatusLine(line)
	r.Fields = make(Fields, 0, strings.Count(rest, "\n"))
	for line, rest = cutLine(rest); line != ""; line, rest = cutLine(rest) {
		r.parseField(line)
	}
	r.parseFraming(method)
}

func (r *Response) parseStatusLine(line string) {
	protocol, rest, _ := strings.Cut(line, " ")
	digits, reason, _ := strings.Cut(strings.TrimLeft(rest, " "), " ")
	status, _ := strconv.ParseUint(digits[:min(len(digits), 3)], 10, 16)
	if status >= http.StatusContinue {
		r.Status = int(status)
	}
	r.Version = "1.1"
	if protocol == "HTTP/1.0" {
		r.Version = "1.0"
	}
	if validField("Reason", reason) {
		r.Reason = reason
	}
	if r.Status == 0 || len(digits) != 3 || rest[0] == ' ' || r.Reason != reason || protocol[len(protocolName):] != r.Version {
		r.Irregular = true
	}
}

func (r *Response) parseField(line string) {
	if folded := line[0] == ' ' || line[0] == '\t'; folded {
		if last := len(r.Fields) - 1; last >= 0 && validField("Folded", line) {
			r.Fields[last].Value += " " + trimSpace(line)
		}
		r.Irregular = true
		return
	}
	name, value, found := strings.Cut(line, ":")
	field := Field{trimSpace(name), trimSpace(value)} // RFC 9112, 5.1
	if !found || !validField(field.Name, field.Value) {
		r.Irregular = true
		return
	}
	if field.Name != name && field.Is("Content-Length", "Transfer-Encoding") {
		r.Irregular = true
	}
	r.Fields = append(r.Fields, field)
}

func (r *Response) parseFraming(method string) {
	var declared int
	for _, f := range r.Fields {
		if !f.Is("Content-Length", "Transfer-Encoding") {
			continue
		}
		declared++
		if f.Is("Transfer-Encoding") {
			r.parseCoding(f.Value)
		} else if n, err := strconv.ParseUint(f.Value, 10, 63); err != nil {
			r.Irregular = true
		} else if r.Framing == UntilClose {
			r.Length, r.Framing = int64(n), Counted
		}
	}
	// Only some clients take what follows a 204 for its body.
	r.Irregular = r.Irregular || declared > 1 || r.Status == http.StatusNoContent && (r.Length > 0 || r.Framing == Chunked)
	if method == http.MethodHead || Bodiless(r.Status) {
		r.Framing = NoBody
	}
}

// parseCoding leaves a length in force beside any coding but chunked, as
// browsers do.
func (r *Response) parseCoding(codings string) {
	if strings.HasSuffix(strings.ToLower(codings), "chunked") && r.Version == "1.1" {
		r.Length, r.Framing = Unknown, Chunked
	}
	// Trailers only survive if the body is passed on as it came.
	if r.Framing != Chunked || len(codings) != len("chunked") || r.Fields.Has("Trailer") {
		r.Irregular = true
	}
}

// Bodiless reports whether a response with that status never has a body.
func Bodiless(status int) bool {
	return status >= http.StatusContinue && status < http.StatusOK || status == http.StatusNoContent || status == http.StatusNotModified
}

// Interim reports whether another response follows this one.
func (r *Response) Interim() bool {
	return r.Status/100 == 1 && r.Status != http.StatusSwitchingProtocols
}

// Persistent reports whether the connection can take another request after the body.
func (r *Response) Persistent() bool {
	return !r.Irregular && r.Framing != UntilClose && r.Status != http.StatusSwitchingProtocols && persistent(r.Version, r.Fields)
}

// WithLines adds rendered lines to the end of a whole head.
func WithLines(head string, lines []byte) string {
	end := len(strings.TrimSuffix(head[:len(head)-1], "\r"))
	return head[:end] + string(lines) + head[end:]
}
