package agent

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/report"
	"meshcache/agent/internal/words"
)

const (
	// How long other APs are waited for.
	pageWait, reportWait = time.Second, 15 * time.Second

	maxEventName = 64
	maxUTCOffset = 14 * 60
)

func (a *agent) serveReport(w http.ResponseWriter, r *http.Request) {
	query, zone := r.URL.Query(), time.Local
	format, known := report.Formats[query.Get("format")]
	if !known {
		api.Fail(w, http.StatusBadRequest, "format must be json, html or csv")
		return
	}
	if text := query.Get("utc_offset"); text != "" {
		minutes, err := strconv.Atoi(strings.TrimSpace(text)) // a + arrives as a space
		if err != nil || minutes < -maxUTCOffset || minutes > maxUTCOffset {
			api.Fail(w, http.StatusBadRequest, "utc_offset must be the minutes east of UTC, such as 120 or -300")
			return
		}
		zone = time.FixedZone("", 60*minutes)
	}
	ctx, cancel := context.WithTimeout(r.Context(), reportWait)
	defer cancel()
	missing := a.gather(ctx)
	figures := a.figures.book.Report(zone)
	figures.Missing = missing
	w.Header().Set("Content-Type", format.MediaType)
	w.Header().Set("Content-Security-Policy", report.Policy+"; frame-ancestors 'none'")
	_, _ = w.Write(format.Write(&figures))
}

func (a *agent) serveNewEvent(w http.ResponseWriter, r *http.Request) {
	request, ok := api.Receive[api.NewEvent](w, r, 1<<10)
	if !ok {
		return
	}
	name := strings.TrimSpace(request.Name)
	if len(name) > maxEventName || strings.ContainsFunc(name, unicode.IsControl) {
		api.Fail(w, http.StatusBadRequest, fmt.Sprintf("an event's name is one line of at most %d bytes", maxEventName))
		return
	}
	// The first gathering finds all that must be voided, and the second tells every AP.
	gather := func() []string {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), reportWait)
		defer cancel()
		return a.gather(ctx)
	}
	gather()
	a.figures.book.Begin(name)
	a.log.Info("a new event has begun, and its figures start from zero", "name", name)
	missing := gather()
	e := a.figures.book.Event()
	e.Missing = missing
	api.Reply(w, e)
}

// ReportOptions are those of [Tools.Report].
type ReportOptions struct {
	CSV  bool           // in place of HTML, unless Tools.JSON is set
	Zone *time.Location // of the report's times; default: the agent's
}

// Report writes the event's figures for the whole venue, as one HTML file.
func (t Tools) Report(ctx context.Context, options ReportOptions) error {
	client, err := api.Connect(ctx, t.ConfigPath)
	if err != nil {
		return err
	}
	query := url.Values{"format": {"html"}}
	if t.JSON {
		query.Set("format", "json")
	} else if options.CSV {
		query.Set("format", "csv")
	}
	if options.Zone != nil {
		_, offset := time.Now().In(options.Zone).Zone()
		query.Set("utc_offset", strconv.Itoa(offset/60))
	}
	body, err := client.Do(ctx, http.MethodGet, "/api/v1/report?"+query.Encode(), nil)
	if err != nil {
		return err
	}
	defer body.Close()
	_, err = io.Copy(t.Output, body)
	return err
}

// NewEvent sets the figures of the whole venue back to zero. The caches stay as they are.
func (t Tools) NewEvent(ctx context.Context, name string) error {
	client, err := api.Connect(ctx, t.ConfigPath)
	if err != nil {
		return err
	}
	e, err := api.Post[api.Event](ctx, client, "/api/v1/event", api.NewEvent{Name: name})
	if err != nil {
		return err
	}
	if t.JSON {
		return writeJSON(t.Output, e)
	}
	fmt.Fprintln(t.Output, "A new event has begun, and the venue's figures start from zero.")
	if len(e.Missing) > 0 {
		fmt.Fprintf(t.Output, "%s will follow once in reach, and of this version.\n", words.Plain(words.List(e.Missing)))
	}
	return nil
}
