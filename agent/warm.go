package agent

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/config"
	"meshcache/agent/internal/console"
	"meshcache/agent/internal/urllist"
	"meshcache/agent/internal/warm"
	"meshcache/agent/internal/words"
)

const warmsPath = "/api/v1/warms"

// WarmOptions say where a list is to be cached, and how.
type WarmOptions struct {
	Copies int       // in the mesh, this AP's among them; default 1
	All    bool      // a copy on every AP that is up
	Pin    bool      // keep it from eviction; with All, other APs catch up later
	Rate   string    // the most bytes a second over the uplink, like "2M"; "" for no limit
	Bar    io.Writer // a terminal to draw progress on, or nil

	Follow   bool   // the references of a plain list's entries too
	Depth    *int   // the most links in a row; default 10
	MaxFiles int    // the most that is found by following; default 20,000
	MaxSize  string // the most bytes in all, like "500M"; when following, the room by default
	Every    string // an interval to repeat at, like "15m"
	DryRun   bool   // store nothing, and give the size beside the room
}

func (o *WarmOptions) job() (job api.WarmJob, err error) {
	job = api.WarmJob{Warm: api.Warm{Copies: o.Copies, All: o.All, Pin: o.Pin}, Follow: o.Follow, Depth: o.Depth, MaxFiles: o.MaxFiles, DryRun: o.DryRun}
	rate, err := config.ParseSize(strings.TrimSuffix(o.Rate, "/s"))
	if o.Rate != "" && (err != nil || rate < 1<<10) {
		return job, fmt.Errorf("%q is not a rate; write bytes a second, from 1K up, like 500K or 2M", o.Rate)
	}
	size, err := config.ParseSize(o.MaxSize)
	if o.MaxSize != "" && (err != nil || size < 1) {
		return job, fmt.Errorf("%q is not a size; write one like 500M or 2G", o.MaxSize)
	}
	every, err := config.ParseDuration(o.Every)
	if o.Every != "" && (err != nil || every < warm.MinInterval) {
		return job, fmt.Errorf("%q is not an interval; write one from %v up, like 15m or 2h", o.Every, warm.MinInterval)
	}
	job.Rate, job.MaxBytes, job.Every = rate, size, int64(every/time.Second)
	return job, nil
}

// Warm fetches into the cache a page, a sitemap or a playlist with all that it
// leads to, or every URL of a list. The source is a URL, a file, or "-" for
// standard input. It returns an error unless all were warmed. Running it again
// fetches only what is missing or has changed.
func (t Tools) Warm(ctx context.Context, source string, options WarmOptions) error {
	job, err := options.job()
	if err != nil {
		return err
	}
	list, err := openSource(source, &job)
	if err != nil {
		return fmt.Errorf("%s: %w", source, err)
	}
	defer list.Close()
	if err := warm.Validate(&job); err != nil {
		return err
	}
	client, err := api.Connect(ctx, t.ConfigPath)
	if err != nil {
		return err
	}
	report, err := watchWarm(ctx, client, job, list, options.Bar)
	if err == nil && report.Error != "" {
		err = errors.New(words.Plain(report.Error))
	}
	switch {
	case err != nil && ctx.Err() == nil && report.Done == 0:
		return err
	case t.JSON:
		err = errors.Join(err, writeJSON(t.Output, report))
	default:
		console.Warmed(t.Output, &job, &report)
	}
	switch {
	case ctx.Err() != nil:
		return errors.New("interrupted; run the same command to go on from here")
	case err == nil && report.Failures > 0:
		return fmt.Errorf("%s failed", words.Count(report.Failures, "URL"))
	}
	return err
}

// openSource names the source in the job, and returns the list to send with it.
func openSource(source string, job *api.WarmJob) (io.ReadCloser, error) {
	switch {
	case strings.Contains(source, "://"):
		job.URL = source
		return http.NoBody, nil
	case source == "-":
		job.List = source
		return io.NopCloser(os.Stdin), nil
	}
	file, err := os.Open(source)
	if errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("%w; for a site, start with https:// or http://", errors.Unwrap(err))
	} else if err != nil {
		return nil, errors.Unwrap(err) // without the path, which the caller adds
	}
	if info, err := file.Stat(); err == nil && info.IsDir() {
		return nil, errors.Join(errors.New("it is a folder; name a list, or the URL of a site"), file.Close())
	}
	job.List, err = filepath.Abs(source)
	return file, err
}

// watchWarm returns the last report that came, also with an error.
func watchWarm(ctx context.Context, client *api.Client, job api.WarmJob, list io.Reader, bar io.Writer) (report api.WarmReport, _ error) {
	head, _ := json.Marshal(job) // plain data
	body, sender := io.Pipe()    // which, unlike standard input, can be given up while it blocks
	defer context.AfterFunc(ctx, func() { _ = body.Close() })()
	go func() {
		_, err := io.Copy(sender, io.MultiReader(bytes.NewReader(append(head, '\n')), io.LimitReader(list, urllist.MaxSize+1)))
		_ = sender.CloseWithError(err)
	}()
	stream, err := client.Do(ctx, http.MethodPost, warmsPath, body)
	if err != nil {
		return report, err
	}
	defer stream.Close()
	if bar == nil {
		bar = io.Discard
	}
	defer fmt.Fprint(bar, "\r\x1b[K")
	for lines := json.NewDecoder(stream); !report.Finished; {
		var next api.WarmReport
		if err := lines.Decode(&next); err != nil {
			return report, fmt.Errorf("the agent stopped answering: %w", err)
		}
		report = next
		console.WarmBar(bar, &report)
	}
	return report, nil
}

// StandingWarms writes the warms that every AP keeps, and how much each holds.
func (t Tools) StandingWarms(ctx context.Context) error {
	_, warms, err := t.standingWarms(ctx)
	if err != nil {
		return err
	}
	if t.JSON {
		return writeJSON(t.Output, warms)
	}
	console.StandingWarms(t.Output, warms.Standing)
	return nil
}

// EndWarm ends the standing warm with that id or source. Its files lose their
// pins on every AP, and stay until they are evicted.
func (t Tools) EndWarm(ctx context.Context, name string) error {
	client, warms, err := t.standingWarms(ctx)
	if err != nil {
		return err
	}
	path, _ := filepath.Abs(name) // "" matches nothing
	at := slices.IndexFunc(warms.Standing, func(w api.StandingWarm) bool {
		return w.ID == name || w.Source == path || w.Source == warm.SourceURL(name)
	})
	if at < 0 {
		return fmt.Errorf("no warm of %s stands; meshcache warm -list shows those that do", name)
	}
	ended := warms.Standing[at]
	if err := api.Delete(ctx, client, warmsPath+"/"+url.PathEscape(ended.ID)); err != nil {
		return err
	}
	if t.JSON {
		return writeJSON(t.Output, ended)
	}
	_, err = fmt.Fprintf(t.Output, "Ended the warm of %s. Every AP unpins its files, which stay until room is needed.\n", words.Plain(ended.Source))
	return err
}

func (t Tools) standingWarms(ctx context.Context) (client *api.Client, warms api.Warms, err error) {
	if client, err = api.Connect(ctx, t.ConfigPath); err == nil {
		warms, err = api.Get[api.Warms](ctx, client, warmsPath)
	}
	return client, warms, err
}
