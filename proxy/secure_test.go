package proxy

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

const siteHost = "expo.example"

// newSite returns a node whose client reaches a site in HTTP/2, with a window of 1 KiB.
func newSite(t *testing.T, handle http.HandlerFunc) *node {
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	template := &x509.Certificate{DNSNames: []string{siteHost}, NotAfter: time.Now().Add(time.Hour)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	path := filepath.Join(t.TempDir(), "pem")
	must(t, os.WriteFile(path, append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), 0o600))
	origin, err := url.Parse(newServer(t, handle).URL)
	must(t, err)

	n := newNode(t, 8*mib, Config{Sites: []Site{{Hosts: []string{siteHost}, Origin: origin, CertFile: path, KeyFile: path}}})
	n.client.Transport = &http.Transport{
		Proxy: http.ProxyURL(&url.URL{Host: n.address}), TLSClientConfig: &tls.Config{InsecureSkipVerify: true},
		ForceAttemptHTTP2: true, HTTP2: &http.HTTP2Config{MaxReceiveBufferPerStream: 1 << 10},
	}
	return n
}

func TestAnHTTP2StreamThatIsNotReadIsReset(t *testing.T) {
	// The smaller is still in net/http's buffer when the handler returns.
	for _, size := range []int{3000, 100_000} {
		n := newSite(t, file(content(1, size), hour))
		n.http2.stall = 200 * time.Millisecond
		var response *http.Response
		eventually(t, "a head comes before the reset", func() bool {
			response, _ = n.open("GET", "https://"+siteHost, nil) //nolint:bodyclose // below
			return response != nil
		})
		// The server can only shut down once the stream is over.
		over := make(chan error, 1)
		go func() { over <- n.http2.server.Shutdown(t.Context()) }()
		eventually(t, "the stream is given up", func() bool { return len(over) > 0 })
		if body, err := io.ReadAll(response.Body); response.ProtoMajor != 2 || err == nil {
			t.Errorf("got %d of %d bytes and %v in %s", len(body), size, err, response.Proto)
		}
		_ = response.Body.Close()
	}
}

// RFC 9112, 3.2.2.
func TestASiteTakesAFullURLOfItsOwn(t *testing.T) {
	n := newSite(t, text("x"))
	for target, want := range map[string]int{"https://" + siteHost + "/": 200, "https://127.0.0.1/": 421, "http://" + n.address + "/": 421} {
		conn, err := tls.Dial("tcp", n.listen(n.ServeSites).Addr().String(), &tls.Config{ServerName: siteHost, InsecureSkipVerify: true})
		must(t, err)
		fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: %s\r\nConnection: close\r\n\r\n", target, siteHost)
		if got, _ := io.ReadAll(conn); !strings.HasPrefix(string(got), fmt.Sprint("HTTP/1.1 ", want)) {
			t.Errorf("%s: got %q", target, got)
		}
		_ = conn.Close()
	}
}

// A tape is a connection that reads fixed bytes and keeps what it is written.
type tape struct {
	net.Conn
	in  *bytes.Reader
	out bytes.Buffer
}

func (t *tape) Read(p []byte) (int, error)  { return t.in.Read(p) }
func (t *tape) Write(p []byte) (int, error) { return t.out.Write(p) }

// Whatever opens a connection that is not for a site, all of it can be passed
// on, and the client is sent nothing.
func FuzzClientHello(f *testing.F) {
	client := &tape{in: bytes.NewReader(nil)}
	_ = tls.Client(client, &tls.Config{ServerName: "other.example"}).Handshake()
	f.Add(client.out.Bytes(), uint16(0))
	f.Add(append(client.out.Bytes(), "early data"...), uint16(700))
	f.Add([]byte("SSH-2.0-x\r\n"), uint16(3))
	config := &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return nil, errNotOurs }}
	f.Fuzz(func(t *testing.T, sent []byte, buffered uint16) {
		early := min(int(buffered), len(sent))
		socket := &tape{in: bytes.NewReader(sent[early:])}
		conn := &undecidedConn{Conn: socket, heard: bytes.Clone(sent[:early])}
		err := tls.Server(conn, config).Handshake()
		if rest, _ := io.ReadAll(socket); err == nil || socket.out.Len() > 0 || !bytes.Equal(append(conn.heard, rest...), sent) {
			t.Fatalf("got %v, wrote %q, and kept %q", err, socket.out.Bytes(), conn.heard)
		}
	})
}

func TestASiteServesBodiesOfEverySizeInBothProtocols(t *testing.T) {
	for _, http2 := range []bool{false, true} {
		n := newSite(t, func(w http.ResponseWriter, r *http.Request) {
			size, _ := strconv.Atoi(r.URL.Query().Get("size"))
			plain(content(1, size), r.URL.Path == "/counted")(w, r)
		})
		transport := n.client.Transport.(*http.Transport)
		transport.ForceAttemptHTTP2, transport.HTTP2 = http2, nil
		sizes := []int{0, 1, 16<<10 - 300, 16 << 10, 64<<10 + 1, mib + 1}
		crowd(2*len(sizes), func(i int) {
			url := fmt.Sprint("https://", siteHost, []string{"/counted", "/chunked"}[i%2], "?size=", sizes[i/2])
			n.want(url, 200, content(1, sizes[i/2]), "stored")
			n.want(url, 200, content(1, sizes[i/2]), "; hit")
		})()
	}
}

func TestASessionResumesAtAnotherAP(t *testing.T) {
	here := newSite(t, text("x"))
	config := &tls.Config{ServerName: siteHost, InsecureSkipVerify: true, ClientSessionCache: tls.NewLRUClientSessionCache(1)}
	for i, n := range []*node{here, newNode(t, mib, here.settings.Load().Config), newSite(t, text("x"))} {
		conn, err := tls.Dial("tcp", n.listen(n.ServeSites).Addr().String(), config)
		must(t, err)
		fmt.Fprintf(conn, "GET / HTTP/1.0\r\nHost: %s\r\n\r\n", siteHost)
		_, err = io.ReadAll(conn) // which takes in the ticket
		if resumed := conn.ConnectionState().DidResume; err != nil || resumed != (i == 1) {
			t.Errorf("at AP %d, resumed is %t: %v", i, resumed, err)
		}
		_ = conn.Close()
	}
}
