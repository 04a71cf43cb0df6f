package warm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"meshcache/agent/internal/refs"
	"meshcache/agent/internal/urllist"
	"meshcache/proxy"
)

const maxSitemaps = 1000 // in an index

var (
	errTooLong = fmt.Errorf("it has over %d URLs; split it", MaxFiles)
	errEmpty   = errors.New("it has no URLs; write one a line, starting with http:// or https://")

	listExtensions = []string{".xml", ".gz", ".txt", ".csv", ".tsv"}
)

// ReadList takes the list that a job's List names. It comes before Run.
func (j *Job) ReadList(list io.Reader) error { return j.about(j.readList(list, true)) }

// Add lists one file, in place of ReadList, and reports whether more may follow.
func (j *Job) Add(f File) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.add(f)
	return j.report.URLs < MaxFiles
}

// add needs j.mu.
func (j *Job) add(f File) {
	if j.frontier.list(f.URL, j.venue.Sites) {
		j.listed.Add(File{URL: f.URL, Listed: true, Line: f.Line})
		j.report.URLs++
	}
}

// SourceURL spells a URL in one way, so that warming it again is known for that.
func SourceURL(typed string) string {
	if url, ok := refs.Resolve(urllist.Parse(typed).URL, ""); ok {
		return url
	}
	return typed
}

// about names the source in an error.
func (j *Job) about(err error) error {
	if err != nil {
		return fmt.Errorf("%s: %w", j.report.Source, err)
	}
	return nil
}

func (j *Job) readList(list io.Reader, mayNest bool) error {
	var refusal error
	err := urllist.Read(list, func(e urllist.Entry) bool {
		j.mu.Lock()
		defer j.mu.Unlock()
		switch f := (File{URL: e.URL, Line: e.Line}); {
		case e.Problem != "":
			j.reject(f, e.Problem)
		case e.Nested && !mayNest:
			refusal = errors.New("an index may not list another index")
		case e.Nested:
			j.nested = append(j.nested, f)
		default:
			j.add(f)
		}
		j.Follow = j.Follow || e.Mapped
		if j.report.URLs > MaxFiles {
			refusal = errTooLong
		} else if len(j.nested) > maxSitemaps {
			refusal = fmt.Errorf("it lists over %d sitemaps; split it", maxSitemaps)
		}
		return refusal == nil
	})
	return cmp.Or(refusal, err)
}

// reject counts an entry that cannot be visited. It needs j.mu.
func (j *Job) reject(f File, reason string) {
	j.report.URLs++
	j.report.Done++
	j.fail(item{File: f}, reason)
}

// gather completes the listed URLs.
func (j *Job) gather(ctx context.Context) error {
	if j.URL != "" {
		if err := j.openSource(ctx); err != nil {
			return j.about(err)
		}
	}
	for _, sitemap := range j.nested {
		_, err := j.fetchList(ctx, sitemap.URL, proxy.ReadOptions{}, false)
		if errors.Is(err, errTooLong) || ctx.Err() != nil {
			return j.about(err)
		} else if err != nil {
			j.mu.Lock()
			j.doubtful = true
			j.reject(sitemap, "this sitemap cannot be read: "+err.Error())
			j.mu.Unlock()
		}
	}
	if j.Progress().URLs == 0 {
		return j.about(errEmpty)
	}
	return nil
}

// openSource finds out whether the job's URL is a list, or a page to start
// from. A page must not cross the uplink twice for that, so whatever may be one
// is warmed first, and looked at in the cache.
func (j *Job) openSource(ctx context.Context) error {
	source := urllist.Parse(j.URL)
	if source.Problem != "" {
		return errors.New(source.Problem)
	}
	start, where := item{File: File{URL: source.URL, Listed: true}}, proxy.ReadOptions{}
	if !slices.Contains(listExtensions, refs.Extension(source.URL)) && !j.DryRun {
		j.first = j.fetch(ctx, start)
		where.Stored = j.first.err == nil
	}
	isList, err := j.fetchList(ctx, source.URL, where, true)
	if !isList && err != nil {
		return err
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if !isList {
		j.Follow = true
		j.add(start.File)
	} else if j.first != nil {
		j.discard(j.first)
		j.first = nil
	}
	return err
}

// fetchList reads the list at a URL. The job's own source may be something else.
func (j *Job) fetchList(ctx context.Context, url string, where proxy.ReadOptions, isSource bool) (isList bool, _ error) {
	if where.Stored {
		url = j.first.last().URL
	}
	for range maxRedirects + 1 {
		d, err := j.open(ctx, url, where)
		if err != nil {
			return false, err
		}
		defer d.Close()
		next, redirected := refs.Resolve(url, d.Location)
		switch {
		case redirected && d.Location != "":
			url = next
		case d.Status != http.StatusOK:
			return false, fmt.Errorf("its server answered %s", strings.TrimSpace(fmt.Sprint(d.Status, " ", http.StatusText(d.Status))))
		case isSource && !urllist.Resembles(url, d.ContentType, d.start()):
			return false, nil
		default:
			return true, j.readList(d.text, isSource)
		}
	}
	return false, errRedirects
}
