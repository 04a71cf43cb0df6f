package proxy

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"mime"
	"mime/multipart"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// plain serves data with no validator and no ranges, chunked unless counted.
func plain(data []byte, counted bool) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if set(w, hour); counted {
			set(w, fmt.Sprint("Content-Length: ", len(data)))
		} else {
			flush(w)
		}
		_, _ = w.Write(data)
	}
}

func eachKind(t *testing.T, data []byte, test func(*testing.T, http.HandlerFunc)) {
	t.Run("with a validator", func(t *testing.T) { test(t, file(data, hour, etag)) })
	t.Run("counted", func(t *testing.T) { test(t, plain(data, true)) })
	t.Run("chunked", func(t *testing.T) { test(t, plain(data, false)) })
}

func TestBodiesOfEverySize(t *testing.T) {
	for _, size := range []int{0, 1, 32 << 10, 32<<10 + 1, mib, mib + 1} {
		data := content(1, size)
		eachKind(t, data, func(t *testing.T, handle http.HandlerFunc) {
			n, s := newProxy(t), newServer(t, handle)
			n.want(s.URL, 200, data, "stored")
			n.want(s.URL, 200, data, "; hit")
			s.wantRequests(t, 1)
		})
	}
}

func TestSlowAndDepartedVisitorsHoldUpNobody(t *testing.T) {
	data := content(1, 12*mib)
	eachKind(t, data, func(t *testing.T, handle http.HandlerFunc) {
		v := newValve(100_000)
		n, s := newProxy(t), newServer(t, v.onFirst(handle))
		first, slow, fast := n.begin(s.URL), n.begin(s.URL), n.begin(s.URL)
		for _, body := range []io.Reader{first, slow, fast} {
			wantNext(t, body, data[:100_000]) // while the origin still holds the rest
		}
		must(t, first.Close())
		v.next <- true
		wantRest(t, fast, data[100_000:])
		wantRest(t, slow, data[100_000:])
		s.wantRequests(t, 1)
	})
}

func TestSmallRangesOfAHugeFile(t *testing.T) {
	data := content(1, 24*mib+5)
	n, s := newProxy(t), newServer(t, file(data, hour, etag))
	n.wantRange(s.URL, data, 10*mib-10, 10*mib+10, "stored")
	n.wantRange(s.URL, data, 10*mib+500_000, 10*mib+500_001, "; hit")
	n.wantRange(s.URL, data, 20*mib, 20*mib+1, "fwd=partial")
	n.want(s.URL, 206, data[len(data)-100:], "fwd=partial", "Range: bytes=-100")
	n.want(s.URL, 416, nil, "; hit", "Range: bytes=99999999-")
	n.settle()
	n.wantRange(s.URL, data, 20*mib+9, 21*mib, "; hit")
	if got := s.bytes.Load(); got != 4*mib+5 {
		t.Errorf("the ranges cost %d bytes, want four slices and a bit", got)
	}
	n.want(s.URL, 200, data, "fwd=partial", "Range: bytes=0-0", `If-Range: "other"`)
	n.want(s.URL, 200, data, "; hit")
	if got := s.bytes.Load(); got != int64(len(data)) {
		t.Errorf("the file cost %d bytes, want %d", got, len(data))
	}
}

func TestAColdSuffixIsThenAHit(t *testing.T) {
	data := content(1, 9*mib+77)
	n, s := newProxy(t), newServer(t, file(data, hour, etag))
	n.want(s.URL, 206, data[len(data)-1000:], "stored", "Range: bytes=-1000")
	n.want(s.URL, 206, data[len(data)-1000:], "; hit", "Range: bytes=-1000")
	if got := s.bytes.Load(); got > 2*mib {
		t.Errorf("it cost %d bytes", got)
	}
}

func TestMultipleRanges(t *testing.T) {
	data := content(1, 6*mib)
	for _, control := range []string{hour, "Cache-Control: no-store"} {
		n, s := newProxy(t), newServer(t, file(data, control, etag, "Content-Type: video/mp4"))
		for range 2 {
			r := n.want(s.URL, 206, nil, "", "Range: bytes=5000000-5000009, 0-4, -3")
			_, parameters, _ := mime.ParseMediaType(r.header.Get("Content-Type"))
			parts := multipart.NewReader(bytes.NewReader(r.body), parameters["boundary"])
			for _, span := range [][2]int{{5000000, 5000010}, {0, 5}, {len(data) - 3, len(data)}} {
				part, err := parts.NextPart()
				must(t, err)
				wantRest(t, part, data[span[0]:span[1]])
				if h := part.Header; h.Get("Content-Type") != "video/mp4" || h.Get("Content-Range") != fmt.Sprintf("bytes %d-%d/%d", span[0], span[1]-1, len(data)) {
					t.Errorf("a part has %v", h)
				}
			}
		}
	}
}

func TestRangesThatCannotBeStoredAreStillRight(t *testing.T) {
	data := content(1, 8*mib)
	for name, handle := range map[string]http.HandlerFunc{
		"private": file(data, "Cache-Control: private", etag), "no validator": file(data, hour), "weak": file(data, hour, `ETag: W/"x"`),
	} {
		t.Run(name, func(t *testing.T) {
			n, s := newProxy(t), newServer(t, handle)
			n.wantRange(s.URL, data, 5*mib+7, 5*mib+9, "fwd=")
			n.wantRange(s.URL, data, 2*mib+7, 2*mib+9, "fwd=")
			if got := s.bytes.Load(); got > mib+2 {
				t.Errorf("it cost %d bytes", got)
			}
		})
	}
	n, s := newProxy(t), newServer(t, plain(data, true))
	n.wantRange(s.URL+"/near", data, 100, 200, "stored")
	n.want(s.URL+"/far", 200, data, "stored", "Range: bytes=7000000-7000001")
	n.wantRange(s.URL+"/far", data, 7000000, 7000002, "; hit")
}

func TestRandomRangesAtOnce(t *testing.T) {
	data := content(1, 10*mib+123)
	for _, diskSize := range []int64{64 * mib, 5 * mib} {
		n, s := newNode(t, diskSize, Config{}), newServer(t, file(data, hour, etag))
		crowd(8, func(i int) {
			random := rand.New(rand.NewPCG(1, uint64(i)))
			for range 8 {
				from := random.IntN(len(data))
				n.wantRange(s.URL, data, from, min(from+1+random.IntN(2*mib), len(data)), "")
			}
		})()
	}
}

func TestAnInterruptedDownloadResumes(t *testing.T) {
	data := content(1, 6*mib)
	v := newValve(2*mib + 5)
	n, s := newProxy(t), newServer(t, v.onFirst(file(data, hour, etag)))
	body := n.begin(s.URL)
	wantNext(t, body, data[:2*mib+5])
	v.next <- false
	wantRest(t, body, data[2*mib+5:])
	if got := n.Stats().UplinkBytes; got != 6*mib+5 {
		t.Errorf("it cost %d bytes, want the file and the lost five", got)
	}
}

func TestACutBodyNeverLooksWhole(t *testing.T) {
	data := content(1, 2*mib)
	cut := func(fields ...string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			set(w, fields...)
			_, _ = w.Write(data[:mib+5])
			flush(w)
			panic(http.ErrAbortHandler)
		}
	}
	length := fmt.Sprint("Content-Length: ", len(data))
	for _, fields := range [][]string{{hour}, {hour, length}, {hour, length, etag}, {hour, etag}, {}, {length}} {
		n, s := newProxy(t), newServer(t, cut(fields...))
		for _, method := range []string{"GET", "GET", "POST"} {
			if r := n.do(method, s.URL); r.err == nil && r.status == 200 {
				t.Errorf("%s %q: %d bytes looked whole", method, fields, len(r.body))
			}
		}
		conn, in := n.dial()
		fmt.Fprintf(conn, "GET %s/old HTTP/1.0\r\n\r\n", s.URL)
		response, err := http.ReadResponse(in, nil)
		if err == nil {
			_, err = io.ReadAll(response.Body)
			_ = response.Body.Close()
		}
		if err == nil {
			t.Errorf("%q looked whole in HTTP/1.0", fields)
		}
	}
}

func TestABodyThatEndsWithItsConnectionIsNotStored(t *testing.T) {
	n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, _ *http.Request) {
		conn, _, _ := http.NewResponseController(w).Hijack()
		defer conn.Close()
		_, _ = io.WriteString(conn, "HTTP/1.0 200 OK\r\n"+hour+"\r\n\r\nperhaps cut")
	})
	n.want(s.URL, 200, []byte("perhaps cut"), "uri-miss")
	n.want(s.URL, 200, []byte("perhaps cut"), "uri-miss")
}

func TestVersionsAreNeverMixed(t *testing.T) {
	versions := [][]byte{content(1, 4*mib), content(2, 4*mib), content(3, 4*mib)}
	var current atomic.Int32
	serve := func(w http.ResponseWriter, r *http.Request) {
		v := current.Load()
		file(versions[v], hour, fmt.Sprintf(`ETag: "%d"`, v))(w, r)
	}
	n, s := newProxy(t), newServer(t, serve)
	n.wantRange(s.URL, versions[0], 0, 10, "stored")
	n.settle()
	current.Store(1)
	n.want(s.URL, 200, versions[1], "stored")

	v := newValve(mib + 5)
	s = newServer(t, v.onFirst(serve))
	body := n.begin(s.URL)
	wantNext(t, body, versions[1][:mib+5])
	current.Store(2)
	v.next <- false
	if rest, err := io.ReadAll(body); err == nil || len(rest) > 0 {
		t.Errorf("got %d more bytes and %v from another version", len(rest), err)
	}
	n.want(s.URL, 200, versions[2], "stored")
}

func TestDamageIsRepairedUnnoticed(t *testing.T) {
	data := content(1, 3*mib)
	eachKind(t, data, func(t *testing.T, handle http.HandlerFunc) {
		n, s := newProxy(t), newServer(t, handle)
		for _, slice := range []string{"0", "1"} {
			n.want(s.URL, 200, data, "")
			files, _ := filepath.Glob(filepath.Join(n.dir, "bodies", "*", "*-"+slice))
			before, err := os.Stat(files[0])
			must(t, err)
			eventually(t, "the damage has a new change time", func() bool {
				must(t, os.WriteFile(files[0], content(9, mib), 0o600))
				after, err := os.Stat(files[0])
				return err == nil && !after.ModTime().Equal(before.ModTime())
			})
			n.want(s.URL, 200, data, "")
			n.settle()
		}
		s.wantRequests(t, 3)
	})
}

func TestACrowdOnABodyTooLargeForTheStore(t *testing.T) {
	data := content(1, 9*mib)
	eachKind(t, data, func(t *testing.T, handle http.HandlerFunc) {
		v := newValve(1000)
		n, s := newNode(t, 4*mib, Config{}), newServer(t, v.onFirst(handle))
		bodies := []io.Reader{n.begin(s.URL), n.begin(s.URL), n.begin(s.URL)}
		v.next <- true
		crowd(len(bodies), func(i int) { wantRest(t, bodies[i], data) })()
		n.want(s.URL, 200, data, "")
	})
}

func TestWarm(t *testing.T) {
	data := content(1, 3*mib)
	n, s := newNode(t, 16*mib, Config{PinShare: 0.25}), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/moved":
			http.Redirect(w, r, "film", http.StatusFound)
		case "/round":
			http.Redirect(w, r, "round", http.StatusFound)
		case "/gone":
			http.NotFound(w, r)
		case "/own":
			text("x", "Cache-Control: private")(w, r)
		case "/huge":
			file(make([]byte, 17*mib), hour, etag)(w, r)
		default:
			file(data, hour, etag, "Vary: Accept-Encoding")(w, r)
		}
	})
	options := WarmOptions{Client: loopback, Pin: true}
	stopping := options
	stopping.Progress = func(done, size, _ int64) error {
		if done >= mib && size == 3*mib {
			return io.EOF
		}
		return nil
	}
	if _, err := n.Warm(t.Context(), s.URL+"/film", stopping); err == nil {
		t.Error("it was not stopped")
	}
	n.settle()
	warmed, err := n.Warm(t.Context(), s.URL+"/moved", options)
	if err != nil || warmed.URL != s.URL+"/film" || warmed.Size != 3*mib || warmed.Fetched > 2*mib || n.store.Stats().Pinned < 3*mib {
		t.Errorf("got %+v, %v", warmed, err)
	}
	n.want(s.URL+"/film", 200, data, "; hit", "Accept-Encoding: gzip, br")
	for path, want := range map[string]string{"/gone": "404", "/own": "private", "/round": "redirects", "/second": "25%", "/huge": "does not fit"} {
		if _, err := n.Warm(t.Context(), s.URL+path, options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
	if _, err := n.Warm(t.Context(), s.URL+"/third", WarmOptions{}); err == nil || !strings.Contains(err.Error(), "allow_origin") {
		t.Errorf("from elsewhere than loopback: got %v", err)
	}
}

func TestARollbackIsNotMixedWithWhatItReplaced(t *testing.T) {
	versions := [][]byte{content(1, 2*mib), content(2, 2*mib)}
	var current atomic.Int32
	n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		set(w, hour)
		http.ServeContent(w, r, "", time.Unix(2e8-1e8*int64(current.Load()), 0), bytes.NewReader(versions[current.Load()]))
	})
	n.wantRange(s.URL, versions[0], 0, mib, "stored")
	current.Store(1)
	n.age(2 * time.Hour)
	n.want(s.URL, 200, versions[1], "")
}

func TestABodyThatHasGrownIsNotCutToItsFormerLength(t *testing.T) {
	data := content(1, 2*mib)
	var grown atomic.Bool
	n, s := newProxy(t), newServer(t, func(w http.ResponseWriter, r *http.Request) {
		if grown.Swap(true) {
			plain(data, false)(w, r)
		} else {
			plain(data[:mib+100], false)(w, r)
		}
	})
	n.get(s.URL)
	files, _ := filepath.Glob(filepath.Join(n.dir, "bodies", "*", "*-1"))
	must(t, os.Remove(files[0]))
	if r := n.get(s.URL); r.err == nil && len(r.body) != len(data) {
		t.Errorf("%d bytes looked whole", len(r.body))
	}
}
