// Package warm fills caches ahead of an event, from a list or a site.
//
// A job takes these steps:
//
//  1. Its source becomes a [Roll] of listed URLs (source.go).
//  2. The crawl visits those, then what they need, then what they link to,
//     within its bounds (crawl.go).
//  3. A visit has this AP hold one URL, and reads it for references (visit.go, document.go).
//  4. Only then do other APs take it, from the mesh (spread.go).
//  5. What came of it goes into the report (report.go, advice.go).
package warm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/mesh"
	"meshcache/proxy"
)

// The bounds of a job that names none.
const (
	defaultDepth = 10
	defaultFiles = 20_000
)

const (
	// MaxFiles bounds a list, and what is found by following.
	MaxFiles = 200_000
	// MinInterval is the shortest at which a warm may repeat.
	MinInterval = 10 * time.Second
	maxInterval = 366 * 24 * time.Hour
)

// A Venue is what a job works with.
type Venue struct {
	Proxy  *proxy.Proxy
	Sites  []proxy.Site
	Dir    string               // for scratch files
	Others func() []mesh.Member // up or down
	Limit  int64                // the most that this AP can hold, or pin if the job does
	Room   api.WarmRoom         // for a dry run: what is not pinned already
}

// A Job is one run over a source.
type Job struct {
	api.WarmJob
	venue  Venue
	client netip.Addr // who asked, for the destination rule
	pace   pace
	// scanning has one document parsed at a time, as that can take megabytes.
	scanning sync.Mutex

	listed *Roll
	nested []File  // sitemaps of an index, still to be read
	first  *result // of the source's own URL, if that turned out to be no list

	mu       sync.Mutex // guards all that follows, once the job runs
	frontier frontier
	report   api.WarmReport
	advice   advice
	claimed  int64              // bytes of the files warmed and under way
	pinned   int64              // of a dry run's files, already
	away     map[mesh.ID]string // the names of APs that have stopped answering
	files    *Roll              // if the job stands
	doubtful bool               // something may have been missed that a later run could find
}

// Validate says what is wrong with a request.
func Validate(j *api.WarmJob) error {
	switch {
	case (j.URL == "") == (j.List == ""):
		return errors.New("give either a url or a list")
	case j.Copies < 0 || j.Rate < 0 || j.MaxBytes < 0 || j.MaxFiles < 0 || j.Depth != nil && *j.Depth < 0:
		return errors.New("no number may be negative")
	case j.MaxFiles > MaxFiles:
		return fmt.Errorf("at most %d files can be followed", MaxFiles)
	case j.Every != 0 && (!j.All || !j.Pin):
		return errors.New("only a warm that is pinned on all APs can repeat")
	case j.Every != 0 && (j.Every < int64(MinInterval.Seconds()) || j.Every > int64(maxInterval.Seconds())):
		return fmt.Errorf("the interval must be between %v and a year", MinInterval)
	}
	return nil
}

func newJob(request api.WarmJob, client netip.Addr, venue Venue) *Job {
	return &Job{
		WarmJob: request, venue: venue, client: client, pace: pace{rate: request.Rate}, frontier: newFrontier(),
		report: api.WarmReport{Source: cmp.Or(request.URL, request.List)}, away: map[mesh.ID]string{},
	}
}

// NewJob takes a valid request. The job must be closed.
func NewJob(request api.WarmJob, client netip.Addr, venue Venue) (_ *Job, err error) {
	request.URL = SourceURL(request.URL)
	j := newJob(request, client, venue)
	j.listed, err = NewRoll(venue.Dir)
	if err == nil && j.Stands() {
		j.files, err = NewRoll(venue.Dir)
	}
	if err != nil {
		j.Close()
		return nil, fmt.Errorf("there is nowhere to keep the list: %w", err)
	}
	return j, nil
}

// Close removes the job's scratch files.
func (j *Job) Close() {
	j.listed.Close()
	j.files.Close()
}

// Run does the job, and returns its last report.
func (j *Job) Run(ctx context.Context) api.WarmReport {
	err := j.gather(ctx)
	if err == nil {
		err = j.crawl(ctx)
	}
	return j.conclude(cmp.Or(ctx.Err(), err))
}

// Files returns what a job that stands has warmed, and whether that is surely
// all that its source now leads to.
func (j *Job) Files() (_ *Roll, complete bool) { return j.files, !j.doubtful }

// A pace holds a job to its rate on the uplink.
type pace struct {
	rate int64 // bytes a second; zero for no limit

	mu  sync.Mutex
	due time.Time // when the bytes so far are paid for
}

// slack is how far a job may run ahead after a pause, and absorbs late timers.
const slack = 100 * time.Millisecond

func (p *pace) wait(ctx context.Context, bytes int64) {
	if p.rate == 0 || bytes == 0 {
		return
	}
	p.mu.Lock()
	if earliest := time.Now().Add(-slack); p.due.Before(earliest) {
		p.due = earliest
	}
	p.due = p.due.Add(time.Duration(float64(bytes) / float64(p.rate) * float64(time.Second)))
	due := p.due
	p.mu.Unlock()
	select {
	case <-ctx.Done():
	case <-time.After(time.Until(due)):
	}
}
