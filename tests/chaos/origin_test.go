//go:build system

// Package chaos breaks a mesh of real agents in every way that an event could,
// while checking each byte that visitors get.
package chaos

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"meshcache/tests/internal/rig"
)

const objects = 150

// dice are seeded, and safe for concurrent use.
type dice struct {
	mu     sync.Mutex
	random *rand.Rand
}

func newDice(stream uint64) *dice { return &dice{random: rand.New(rand.NewPCG(*seed, stream))} }

func (d *dice) roll(sides int) int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.random.IntN(sides)
}

// An object is tiny, small or several slices; has a validator or not; and is
// chunked or counted. Those with a validator change, and keep their size.
type object int

func (o object) path() string    { return fmt.Sprint("/object/", int(o)) }
func (o object) validated() bool { return o%4 != 0 }

func (o object) content(version string) rig.Content {
	sizes := [...]int64{300, 20_000, 200_000, 1 << 20, 3<<20 + 17}
	return rig.Content{Name: fmt.Sprint(int(o), "@", version), Size: sizes[int(o)%len(sizes)] + int64(o)}
}

type origin struct {
	rig.Origin // for pinned content, which is served properly
	dice       *dice
	hostile    atomic.Bool
	versions   [objects]atomic.Int32
}

func (s *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	digits, found := strings.CutPrefix(r.URL.Path, "/object/")
	if !found {
		s.Origin.ServeHTTP(w, r)
		return
	}
	n, _ := strconv.Atoi(digits)
	o, version := object(n), fmt.Sprint(s.versions[n].Load())
	c := o.content(version)
	body := io.NewSectionReader(c, 0, c.Size)
	w.Header().Set("X-Version", version)
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Cache-Control", []string{"max-age=3600", "max-age=2", "max-age=1, stale-while-revalidate=5"}[n%3])
	if s.hostile.Load() && s.dice.roll(6) == 0 {
		w = s.misbehave(w, r, o)
	}
	if o.validated() {
		w.Header().Set("ETag", strconv.Quote(version))
		http.ServeContent(w, r, "", time.Time{}, body)
		return
	}
	if n%8 == 0 {
		w.Header().Set("Content-Length", fmt.Sprint(c.Size))
	}
	_, _ = io.Copy(w, body)
}

func (s *origin) misbehave(w http.ResponseWriter, r *http.Request, o object) http.ResponseWriter {
	tripping := &tripwire{ResponseWriter: w, after: s.dice.roll(int(o.content("").Size))}
	switch s.dice.roll(5) {
	case 0: // stall
		tripping.trip = func() { time.Sleep(1500 * time.Millisecond) }
	case 1: // promise more than is sent, with a new version by the next request
		tripping.trip = func() {
			if o.validated() {
				s.versions[o].Add(1)
			}
			panic(http.ErrAbortHandler)
		}
	case 2: // promise more than is sent
		tripping.trip = func() { panic(http.ErrAbortHandler) }
	case 3:
		r.Header.Del("Range")
		return w
	default: // have a clock that is years out
		w.Header().Set("Date", time.Now().AddDate(10-20*s.dice.roll(2), 0, 0).UTC().Format(http.TimeFormat))
		return w
	}
	return tripping
}

type tripwire struct {
	http.ResponseWriter
	after int
	trip  func()
}

func (w *tripwire) Write(p []byte) (int, error) {
	if w.after < 0 || w.after >= len(p) {
		w.after -= len(p)
		return w.ResponseWriter.Write(p)
	}
	n, _ := w.ResponseWriter.Write(p[:w.after])
	w.after = -1
	_ = http.NewResponseController(w.ResponseWriter).Flush()
	w.trip()
	rest, err := w.ResponseWriter.Write(p[n:])
	return n + rest, err
}
