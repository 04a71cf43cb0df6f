package demo

import (
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	uplinkDelay = 80 * time.Millisecond
	chunkSize   = 16 * kib
)

// A file's body is noise that follows from its path, so a visitor can check it.
type file struct {
	path, mediaType, cacheControl string
	size                          int64
}

func (f *file) open() io.Reader {
	return io.LimitReader(rand.NewChaCha8(sha256.Sum256([]byte(f.path))), f.size)
}

// catalogue returns the expo's files, the most wanted first.
func catalogue() []file {
	const lasting = "max-age=86400"
	files := []file{
		{"/app/expo.js", "text/javascript", lasting, 420 * kib},
		{"/agenda.json", "application/json", "max-age=30", 64 * kib},
		{"/my/ticket.pdf", "application/pdf", "private", 110 * kib},
		{"/live/queues.json", "application/json", "no-store", 24 * kib},
	}
	random := rand.New(rand.NewPCG(1, 1))
	add := func(pattern string, n int, mediaType string, usualSize int64) {
		files = append(files, file{fmt.Sprintf(pattern, n), mediaType, lasting, usualSize/2 + random.Int64N(usualSize)})
	}
	for n := 1; n <= 240; n++ {
		if n <= 4 {
			add("/maps/hall-%d.png", n, "image/png", 600*kib)
		}
		add("/stands/%03d/photo.jpg", n, "image/jpeg", 160*kib)
		if n%3 == 0 {
			add("/stands/%03d/brochure.pdf", n, "application/pdf", 500*kib)
		}
		if n%12 == 0 {
			add("/talks/%02d.mp4", n/12, "video/mp4", 2*mib)
		}
	}
	return files
}

type site struct {
	files  []file
	uplink uplink
}

func newSite(megabits float64) *site {
	return &site{files: catalogue(), uplink: uplink{bytesPerSecond: megabits * 1e6 / 8}}
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	pause(r.Context(), uplinkDelay)
	for _, f := range s.files {
		if f.path != r.URL.Path {
			continue
		}
		const version = `"1"`
		w.Header().Set("Cache-Control", f.cacheControl)
		w.Header().Set("ETag", version)
		if r.Header.Get("If-None-Match") == version {
			w.WriteHeader(http.StatusNotModified)
			return
		}
		w.Header().Set("Content-Type", f.mediaType)
		w.Header().Set("Content-Length", strconv.FormatInt(f.size, 10))
		for body, left := f.open(), f.size; left > 0 && r.Method != http.MethodHead; left -= chunkSize {
			pause(r.Context(), s.uplink.queue(min(left, chunkSize)))
			if _, err := io.CopyN(w, body, min(left, chunkSize)); err != nil {
				return
			}
		}
		return
	}
	http.NotFound(w, r)
}

// An uplink carries one chunk at a time, whoever it is for.
type uplink struct {
	bytesPerSecond float64
	carried        atomic.Int64

	mu   sync.Mutex
	free time.Time
}

// queue returns how long it takes until some bytes have crossed.
func (u *uplink) queue(bytes int64) time.Duration {
	u.carried.Add(bytes)
	u.mu.Lock()
	defer u.mu.Unlock()
	wait := max(time.Until(u.free), 0) + time.Duration(float64(bytes)/u.bytesPerSecond*float64(time.Second))
	u.free = time.Now().Add(wait)
	return wait
}
