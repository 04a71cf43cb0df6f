//go:build system

package transparent

import (
	"bufio"
	"cmp"
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

const blankPage = "/blank"

// A server answers a request whose head has been read.
type server func(*request)

// A session is one connection to the origin. Like most servers, the origin
// keeps it open for as long as it can.
type session struct {
	net.Conn
	in                   *bufio.Reader
	challenged, loggedIn bool
}

// A request is read as leniently as a small device's server would read it.
type request struct {
	*session
	method, target, version string
	fields                  []field
}

type field struct{ name, value string }

var rowInTarget = regexp.MustCompile(`/(?:raw|curl|chromium)/([a-z0-9-]+)`)

func startOrigin(t *testing.T, web *rig.Host, rows []row) {
	servers := map[string]server{}
	for _, r := range rows {
		if _, taken := servers[r.name]; taken {
			t.Fatalf("two rows are called %s", r.name)
		}
		servers[r.name] = r.serve
	}
	route := func(r *request) {
		if name := rowInTarget.FindStringSubmatch(r.target); name != nil && servers[name[1]] != nil {
			servers[name[1]](r)
		} else if strings.HasPrefix(r.target, blankPage) {
			r.write(sized(ok+"Content-Type: text/html\r\nX-Client: "+hostOf(r.RemoteAddr())+"\r\n", `<link rel=icon href="data:,">`))
		} else {
			describe(r)
		}
	}
	l := web.Listen(t, ":80")
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			go (&session{Conn: conn, in: bufio.NewReader(conn)}).run(t, route)
		}
	}()
}

func hostOf(address net.Addr) string { return address.(*net.TCPAddr).IP.String() }

func (s *session) run(t *testing.T, serve server) {
	defer s.Close()
	ambiguous := false
	for count := 1; ; count++ {
		r, err := s.readRequest()
		if err != nil {
			return
		}
		// No row sends another request on a connection with such a one.
		ambiguous = ambiguous || r.ambiguous()
		if ambiguous && count > 1 {
			t.Errorf("%s shares a connection on which a request had two lengths", r.target)
		}
		serve(r)
		if strings.EqualFold(r.get("Connection"), "close") {
			return
		}
	}
}

func (s *session) write(text string) { _, _ = io.WriteString(s, text) }

func (s *session) readLine() (string, error) {
	line, err := s.in.ReadString('\n')
	return strings.TrimRight(line, "\r\n"), err
}

// readRequest itself answers a first line that has no HTTP version, and ends there.
func (s *session) readRequest() (*request, error) {
	line, err := s.readLine()
	for line == "" && err == nil {
		line, err = s.readLine()
	}
	if err != nil {
		return nil, err
	}
	version := strings.LastIndex(strings.ToUpper(line), "HTTP/")
	if version < 0 {
		s.write("you said " + line)
		return nil, io.EOF
	}
	method, target, _ := strings.Cut(line[:version], " ")
	fields, err := s.readFields()
	return &request{s, method, strings.TrimSpace(target), line[version:], fields}, err
}

func (s *session) readFields() (fields []field, _ error) {
	for {
		line, err := s.readLine()
		if line == "" || err != nil {
			return fields, err
		}
		if folded := line[0] == ' ' || line[0] == '\t'; folded && fields != nil {
			fields[len(fields)-1].value += " " + strings.TrimSpace(line)
		} else {
			name, value, _ := strings.Cut(line, ":")
			fields = append(fields, field{strings.TrimSpace(name), strings.TrimSpace(value)})
		}
	}
}

func (r *request) all(name string) (values []string) {
	for _, f := range r.fields {
		if strings.EqualFold(f.name, name) {
			values = append(values, f.value)
		}
	}
	return values
}

func (r *request) get(name string) string { return cmp.Or(r.all(name)...) }

func (r *request) ambiguous() bool {
	return len(r.all("Content-Length"))+len(r.all("Transfer-Encoding")) > 1
}

// readBody returns a digest of the body.
func (r *request) readBody() string {
	if strings.EqualFold(r.get("Expect"), "100-continue") {
		r.write("HTTP/1.1 100 Continue\r\n\r\n")
	}
	if strings.EqualFold(r.get("Transfer-Encoding"), "chunked") {
		sum := digest(httputil.NewChunkedReader(r.in))
		_, _ = r.readFields()
		return sum
	}
	length, _ := strconv.ParseInt(r.get("Content-Length"), 10, 64)
	return digest(io.LimitReader(r.in, length))
}

func digest(body io.Reader) string {
	sum := sha256.New()
	n, err := io.Copy(sum, body)
	return fmt.Sprintf("%d bytes, %.8x, %v", n, sum.Sum(nil), err)
}

// ownFields are those that any proxy may add, drop or rewrite.
var ownFields = []string{
	"host", "connection", "keep-alive", "proxy-connection", "te", "trailer", "transfer-encoding", "content-length", "expect", "via", "cdn-loop",
}

// describe answers with all that an application could tell of the request.
// What HTTP calls the same, such as a host in upper case, is told the same.
func describe(r *request) {
	address := hostOf(r.LocalAddr())
	host := strings.TrimSuffix(strings.ToLower(cmp.Or(r.get("Host"), address)), ":80")
	text := fmt.Sprintf("%s %s\nfor %s at %s\n", r.method, strings.TrimPrefix(r.target, "http://"+host), host, address)
	for _, f := range r.fields {
		if !slices.Contains(ownFields, strings.ToLower(f.name)) {
			text += f.name + ": " + f.value + "\n"
		}
	}
	r.write(sized(unstored, text+r.readBody()))
}

// says is a server that sends these bytes.
func says(response string) server { return func(r *request) { r.write(response) } }

// saysAndCloses is a server that sends these bytes and hangs up.
func saysAndCloses(response string) server {
	return func(r *request) {
		r.write(response)
		_ = r.Close()
	}
}

// dribbles is a server that sends each piece in a packet of its own.
func dribbles(pieces ...string) server {
	return func(r *request) {
		for _, piece := range pieces {
			r.write(piece)
			time.Sleep(20 * time.Millisecond)
		}
	}
}

// serveFile is a well-behaved server of one file, with ranges and conditions.
func serveFile(r *request) {
	asked, answer := &http.Request{Method: r.method, Header: http.Header{}}, httptest.NewRecorder()
	for _, f := range r.fields {
		asked.Header.Add(f.name, f.value)
	}
	answer.Header().Set("Cache-Control", "max-age=3600")
	answer.Header().Set("ETag", `"1"`)
	http.ServeContent(answer, asked, "file.bin", time.Time{}, strings.NewReader(large))
	r.write(fmt.Sprintf("HTTP/1.1 %d %s\r\n", answer.Code, http.StatusText(answer.Code)))
	if answer.Code == http.StatusPreconditionFailed {
		answer.Header().Set("Content-Length", "0")
	}
	_ = answer.Header().Write(r)
	r.write("\r\n" + answer.Body.String())
}
