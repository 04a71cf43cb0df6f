package warm

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/words"
)

const (
	parallel    = 4
	barWidth    = 24
	barInterval = 200 * time.Millisecond
)

// A Summary is what a run did.
type Summary struct {
	URLs   int       `json:"urls"`
	Warmed int       `json:"warmed"`
	Held   int       `json:"already_held"` // of those
	Bytes  int64     `json:"bytes"`
	Uplink int64     `json:"uplink_bytes"`
	Copies int       `json:"copies"` // the fewest that any warmed URL has
	Failed []Failure `json:"failed"`
}

// A Failure is a URL that was not warmed as asked.
type Failure struct {
	Line   int    `json:"line"`
	URL    string `json:"url"`
	Reason string `json:"reason"`
}

type run struct {
	client   *api.Client
	template api.Warm
	bar      io.Writer

	mu      sync.Mutex
	summary Summary
	active  [parallel]api.Warming
	drawn   time.Time
}

// Run warms the entries as template says, and draws its progress on bar. It
// returns an error if the agent goes away or ctx ends, with what was done so far.
func Run(ctx context.Context, client *api.Client, entries []Entry, template api.Warm, bar io.Writer) (Summary, error) {
	r := run{client: client, template: template, bar: bar, summary: Summary{URLs: len(entries), Failed: []Failure{}}}
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	queue, workers := make(chan Entry, len(entries)), parallel
	for _, e := range entries {
		queue <- e
	}
	if close(queue); template.Rate > 0 {
		workers = 1 // the agent paces each request by itself
	}
	var working sync.WaitGroup
	for slot := range workers {
		working.Go(func() {
			for e := range queue {
				if err := r.warm(ctx, slot, e); err != nil {
					abort(err)
					return
				}
			}
		})
	}
	working.Wait()
	fmt.Fprint(bar, "\r\x1b[K")
	slices.SortStableFunc(r.summary.Failed, func(a, b Failure) int { return a.Line - b.Line })
	return r.summary, context.Cause(ctx)
}

func (r *run) warm(ctx context.Context, slot int, e Entry) error {
	if e.Problem != "" {
		r.note(slot, e, api.Warming{Finished: true, Error: e.Problem})
		return nil
	}
	request := r.template
	request.URL = e.URL
	body, _ := json.Marshal(request) // plain data
	stream, err := r.client.Do(ctx, http.MethodPost, "/api/v1/warm", bytes.NewReader(body))
	if refusal, ok := errors.AsType[*api.Failure](err); ok && refusal.Status == http.StatusRequestEntityTooLarge {
		r.note(slot, e, api.Warming{Finished: true, Error: "the URL is too long"})
		return nil
	} else if err != nil {
		return err
	}
	defer stream.Close()
	for lines := json.NewDecoder(stream); ; {
		var state api.Warming
		if err := lines.Decode(&state); err != nil {
			return fmt.Errorf("the agent stopped answering: %w", err)
		}
		if r.note(slot, e, state); state.Finished {
			return nil
		}
	}
}

func (r *run) note(slot int, e Entry, state api.Warming) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := &r.summary
	s.Uplink += state.Uplink - r.active[slot].Uplink
	if r.active[slot] = state; state.Finished {
		r.active[slot] = api.Warming{}
	}
	switch {
	case state.Error != "":
		s.Failed = append(s.Failed, Failure{e.Line, e.URL, state.Error})
	case state.Finished:
		s.Warmed, s.Bytes, s.Copies = s.Warmed+1, s.Bytes+state.Size, min(cmp.Or(s.Copies, state.Copies), state.Copies)
		if state.Held {
			s.Held++
		}
	}
	if time.Since(r.drawn) >= barInterval {
		r.drawn = time.Now()
		r.draw()
	}
}

func (r *run) draw() {
	s := &r.summary
	ended := s.Warmed + len(s.Failed)
	done, size := float64(ended), s.Bytes
	for _, state := range r.active {
		if size += state.Done; state.Size > 0 {
			done += float64(state.Done) / float64(state.Size)
		}
	}
	filled := min(int(barWidth*done/float64(s.URLs)), barWidth)
	fmt.Fprintf(r.bar, "\r[%s%s] %d/%d, %s, %d failed\x1b[K",
		strings.Repeat("#", filled), strings.Repeat(".", barWidth-filled), ended, s.URLs, words.Bytes(size), len(s.Failed))
}

// Print writes the summary for a person.
func (s *Summary) Print(w io.Writer) {
	fmt.Fprintf(w, "Warmed %d of %s (%s)", s.Warmed, words.Count(s.URLs, "URL"), words.Bytes(s.Bytes))
	if s.Warmed > 0 {
		fmt.Fprintf(w, " on %s", words.Count(s.Copies, "AP"))
	}
	fmt.Fprintf(w, ". %d were here already, and %s crossed the uplink.\n", s.Held, words.Bytes(s.Uplink))
	for _, f := range s.Failed {
		fmt.Fprintf(w, "line %d: %s: %s\n", f.Line, words.Plain(f.URL), words.Plain(f.Reason))
	}
}
