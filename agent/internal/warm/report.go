package warm

import (
	"cmp"
	"errors"
	"maps"
	"net/http"
	"slices"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/refs"
)

const (
	maxFailures = 1000
	maxQuoted   = 500 // of a URL or a reason in a report
)

func quoted(text string) string {
	if len(text) > maxQuoted {
		return text[:maxQuoted] + "…"
	}
	return text
}

// record counts a visit. A listed URL that is not warmed is a failure. Of one
// that was found, only what another run could mend is: the rest is the site's
// own doing, and becomes advice.
func (j *Job) record(it item, r *result, copies int, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	s, last := &j.report, r.last()
	j.noteHops(it, r)
	broken := last.Status >= http.StatusBadRequest && last.Status < http.StatusInternalServerError && last.Status != http.StatusTooManyRequests
	switch {
	case err == nil:
		s.Warmed, s.Bytes, s.Copies = s.Warmed+1, s.Bytes+last.Size, min(cmp.Or(s.Copies, copies), copies)
		if last.Fetched == 0 && !j.DryRun {
			s.Held++
		}
	case errors.Is(err, errRepeat), errors.Is(err, errElsewhere), it.role == refs.Guess && broken:
		s.URLs--
		return
	case broken && !it.Listed:
		j.advice.add(brokenLink, it.URL+" in "+it.from)
	case last.Status == http.StatusOK && last.Obstacle != "":
		if j.advice.add(unstorable(last.Obstacle), last.URL); it.Listed {
			j.fail(it, err.Error())
		}
	default:
		j.doubtful = j.doubtful || !broken
		j.fail(it, err.Error())
	}
	s.Done++
}

// noteHops needs j.mu.
func (j *Job) noteHops(it item, r *result) {
	for i, hop := range r.hops {
		if hop.Location != "" && hop.Obstacle != "" && it.role != refs.Guess && !errors.Is(r.err, errElsewhere) {
			j.advice.add(passingRedirect, hop.URL)
		} else if hop.NeedsOrigin {
			j.advice.add(neverStale(hop.URL, j.venue.Sites), hop.URL)
		}
		if hop.Unchecked {
			j.advice.add(unchecked, hop.URL)
		}
		if field := sentByBrowsers(hop.Vary); field != "" {
			j.advice.add(varies(field), hop.URL)
		}
		if listed := it.Listed && i == 0; j.files != nil && (hop.Edition != "" || listed) {
			j.files.Add(File{URL: hop.URL, Listed: listed, Size: hop.Size, Edition: hop.Edition})
		}
	}
}

// fail needs j.mu.
func (j *Job) fail(it item, reason string) {
	j.report.Failures++
	if len(j.report.Failed) < maxFailures {
		j.report.Failed = append(j.report.Failed, api.WarmFailure{Line: it.Line, URL: quoted(it.URL), From: quoted(it.from), Reason: quoted(reason)})
	}
}

// Progress returns the figures so far.
func (j *Job) Progress() api.WarmReport {
	j.mu.Lock()
	defer j.mu.Unlock()
	figures := j.report
	figures.Failed = []api.WarmFailure{}
	return figures
}

func (j *Job) conclude(err error) api.WarmReport {
	s := j.Progress()
	j.present()
	s.Finished, s.Failed, s.Advice = true, append(s.Failed, j.report.Failed...), j.advice.list
	s.Missed = slices.Compact(slices.Sorted(maps.Values(j.away)))
	slices.SortStableFunc(s.Failed, func(a, b api.WarmFailure) int { return a.Line - b.Line })
	if j.DryRun {
		s.Room = &api.WarmRoom{Bytes: min(j.venue.Room.Bytes+j.pinned, j.venue.Limit), AP: j.venue.Room.AP}
		if s.Bytes > s.Room.Bytes {
			err = cmp.Or(err, errors.New("it does not fit; raise option disk_size or pin_share, or warm less"))
		}
	}
	if err != nil {
		s.Error, j.doubtful = err.Error(), true
	}
	return s
}
