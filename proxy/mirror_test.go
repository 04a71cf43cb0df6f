package proxy

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

const mirrorURL = "https://" + siteHost

func newMirror(t *testing.T, kind string, registry http.HandlerFunc) *node {
	n := newSite(t, registry)
	n.client.Transport.(*http.Transport).HTTP2 = nil
	config := n.settings.Load().Config
	config.Sites[0].Mirror, config.AllowOrigin = kind, []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}
	n.Configure(config)
	return n
}

func digestOf(data []byte) string { return fmt.Sprintf("sha256:%x", sha256.Sum256(data)) }

func TestAMirrorIsReadOnlyAndAnonymous(t *testing.T) {
	var requests atomic.Int32
	n := newMirror(t, "maven", func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		if told := fmt.Sprint(r.URL, r.Header); strings.Contains(told, "secret") || strings.Contains(told, siteHost) {
			t.Errorf("the registry was sent %s", told)
		}
		if strings.Contains(r.URL.Path, "private") {
			set(w, `WWW-Authenticate: Basic realm="a"`)
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		file([]byte("jar"), "Cache-Control: private, no-store", "Set-Cookie: a=1", "Age: 99999999")(w, r)
	})
	const jar = mirrorURL + "/g/a/1/a-1.jar"
	own := []string{"Authorization: Bearer secret", "Cookie: secret", "X-Forwarded-Host: secret", "Cache-Control: no-cache, no-store"}
	for _, cacheStatus := range []string{"stored", "; hit"} {
		if r := n.want(jar+"?secret", 200, []byte("jar"), cacheStatus, own...); r.header.Get("Set-Cookie") != "" {
			t.Error("the registry has set a cookie")
		}
		n.age(100 * 24 * time.Hour)
	}
	for _, method := range []string{"PUT", "POST", "DELETE", "PATCH", "OPTIONS"} {
		if r := n.do(method, jar, own...); r.status != http.StatusMethodNotAllowed {
			t.Errorf("%s: %+v", method, r)
		}
	}
	n.want(mirrorURL+"/g/%2e%2e/%2e%2e/other", 404, nil, "")
	if got := requests.Load(); got != 1 {
		t.Errorf("the registry had %d requests", got)
	}
	n.want(mirrorURL+"/g/private/1/private-1.jar", 403, nil, "", own...)
	if r := n.do("HEAD", mirrorURL+"/g/a/2/a-2.jar", own...); r.status != 200 || r.header.Get("Content-Length") != "3" {
		t.Errorf("HEAD: %+v", r)
	}
}

func TestATagStaysCurrentAndOutlastsALimit(t *testing.T) {
	var (
		version, pulls, tokens atomic.Int32
		limited                atomic.Bool
	)
	manifest := func(accept string) []byte { return fmt.Append(nil, version.Load(), strings.Contains(accept, "index")) }
	n := newMirror(t, "oci", func(w http.ResponseWriter, r *http.Request) {
		switch data := manifest(r.Header.Get("Accept")); {
		case r.URL.Path == "/token" && r.URL.Query().Get("scope") == "repository:a/b:pull":
			fmt.Fprintf(w, `{"access_token": "t%d"}`, tokens.Add(1))
		case r.Header.Get("Authorization") != fmt.Sprint("Bearer t", tokens.Load()):
			set(w, `WWW-Authenticate: Basic realm="x", Bearer realm="http://`+r.Host+`/token",scope="repository:a/b:pull,push"`)
			w.WriteHeader(http.StatusUnauthorized)
		case limited.Load():
			w.WriteHeader(http.StatusTooManyRequests)
		default:
			if r.Method == http.MethodGet {
				pulls.Add(1)
			}
			file(data, "Docker-Content-Digest: "+digestOf(data))(w, r)
		}
	})
	const tag, narrow = mirrorURL + "/v2/a/b/manifests/latest", "Accept: application/vnd.docker.distribution.manifest.v2+json"
	wantCounts := func(wantPulls, wantTokens int32) {
		t.Helper()
		if pulls.Load() != wantPulls || tokens.Load() != wantTokens {
			t.Errorf("%d pulls and %d tokens, want %d and %d", pulls.Load(), tokens.Load(), wantPulls, wantTokens)
		}
	}
	first := manifest("index")
	crowd(20, func(int) {
		if r := n.do("HEAD", tag+"?ns=a.example"); r.status != 200 || r.header.Get("Docker-Content-Digest") != digestOf(first) {
			t.Errorf("HEAD: %+v", r)
		}
	})()
	n.want(tag, 200, first, "; hit")
	n.want(tag, 200, manifest(""), "stored", narrow)
	n.age(time.Minute)
	n.want(tag, 200, first, "fwd-status=304")
	wantCounts(2, 1)

	version.Add(1)
	tokens.Add(1) // which revokes the mirror's
	limited.Store(true)
	n.age(time.Minute)
	n.want(tag, 200, first, "stale")
	n.want(mirrorURL+"/v2/a/b/manifests/other", 429, nil, "")
	limited.Store(false)
	n.want(tag, 200, manifest("index"), "stored")
	wantCounts(3, 3)
}

func TestNobodyGetsAWholeBlobWithAWrongDigest(t *testing.T) {
	for _, size := range []int{0, 100, mib, mib + 5} {
		for _, chunked := range []bool{false, true} {
			var mended atomic.Bool
			data := content(1, max(size, 1))
			n := newMirror(t, "oci", func(w http.ResponseWriter, r *http.Request) {
				sent := content(2, size)
				if mended.Load() {
					sent = data
				}
				if chunked {
					flush(w)
					_, _ = w.Write(sent)
				} else {
					file(sent, etag)(w, r)
				}
			})
			blob := mirrorURL + "/v2/a/blobs/" + digestOf(data)
			crowd(4, func(i int) {
				if r := n.get(blob, []string{"Accept: */*", "Range: bytes=0-9"}[i%2]); r.err == nil && r.status != http.StatusBadGateway {
					t.Errorf("size %d, chunked %v: got %d and %d bytes", size, chunked, r.status, len(r.body))
				}
			})()
			n.settle()
			mended.Store(true)
			n.want(blob, 200, data, "stored")
			n.wantRange(blob, data, len(data)-1, len(data), "; hit")
		}
	}
}

func TestABrokenBlobIsTakenUpAgain(t *testing.T) {
	data, v := content(1, 2*mib), newValve(mib+7)
	v.next <- false
	var ranges atomic.Value
	serve := v.onFirst(file(data))
	n := newMirror(t, "oci", func(w http.ResponseWriter, r *http.Request) {
		ranges.Store(r.Header.Get("Range"))
		serve(w, r)
	})
	n.want(mirrorURL+"/v2/a/blobs/"+digestOf(data), 200, data, "stored")
	if got, want := ranges.Load(), fmt.Sprintf("bytes=%d-", mib+7); got != want {
		t.Errorf("the last request was for %q, want %q", got, want)
	}
}

func TestAMirrorFetchesOnlyWhatItsIndexPointsTo(t *testing.T) {
	wheel := content(1, 1000)
	files := newServer(t, file(wheel))
	n := newMirror(t, "pypi", func(w http.ResponseWriter, _ *http.Request) {
		set(w, "Content-Type: application/vnd.pypi.simple.v1+json")
		fmt.Fprintf(w, `{"files": [{"url": "%s/a.whl", "hashes": {"sha256": "%x"}}, {"hashes": {"sha256": "%064d"}, "url": "%[1]s/b.whl"}]}`,
			files.URL, sha256.Sum256(wheel), 0)
	})
	index := n.want(mirrorURL+"/simple/a/", 200, nil, "stored", "Accept: application/vnd.pypi.simple.v1+json")
	links := regexp.MustCompile(`/files/[^"]*`).FindAllString(string(index.body), -1)
	if len(links) != 2 {
		t.Fatalf("the index is %s", index.body)
	}
	n.want(mirrorURL+links[0], 200, wheel, "stored")
	n.want(mirrorURL+links[1], 502, nil, "")
	mixed := strings.Split(links[0], "/")
	mixed[4] = strings.Split(links[1], "/")[4]
	n.want(mirrorURL+strings.Join(mixed, "/"), 403, nil, "")
	files.wantRequests(t, 2)
}

func TestAMirrorsRedirectsAreUnderTheDestinationRule(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.2:0")
	must(t, err)
	inner := &httptest.Server{Listener: l, Config: &http.Server{Handler: file([]byte("inner"))}}
	inner.Start()
	defer inner.Close()
	n := newMirror(t, "go", func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, inner.URL, http.StatusFound) })
	const zip = mirrorURL + "/a.example/@v/v1.0.0.zip"
	for range 2 { // before and after the operator has stored it
		if _, err := n.Warm(t.Context(), zip, WarmOptions{Client: netip.MustParseAddr("10.0.2.1")}); err == nil || !strings.Contains(err.Error(), "allow_origin") {
			t.Errorf("a visitor got %v", err)
		}
		n.want(zip, 200, []byte("inner"), "")
	}
}

func TestEachClientGetsItsFormOfOneStoredDocument(t *testing.T) {
	const document = `{"dist": {"tarball": "https://registry.example/a/-/a-1.tgz"}}`
	var requests atomic.Int32
	n := newMirror(t, "npm", func(w http.ResponseWriter, _ *http.Request) {
		requests.Add(1)
		set(w, etag)
		_, _ = io.WriteString(w, document)
	})
	n.want(mirrorURL+"/a", 304, nil, "stored", "User-Agent: npm/11", `If-None-Match: "one"`)
	n.want(mirrorURL+"/a", 200, []byte(document), "; hit", "User-Agent: npm/11")
	n.client.CloseIdleConnections()
	direct, transport := n.listen(n.ServeSites).Addr().String(), n.client.Transport.(*http.Transport)
	transport.Proxy, transport.DialContext = nil, func(context.Context, string, string) (net.Conn, error) { return net.Dial("tcp", direct) }
	n.want(mirrorURL+":3443/a", 200, bytes.Replace([]byte(document), []byte("registry.example"), []byte(siteHost+":3443"), 1), "; hit",
		"User-Agent: pnpm/9 npm/?", `If-None-Match: "one"`)
	if got := requests.Load(); got != 1 {
		t.Errorf("the registry had %d requests", got)
	}
}
