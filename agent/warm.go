package agent

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/config"
	"meshcache/agent/internal/warm"
	"meshcache/agent/internal/words"
)

// WarmOptions say where a list is to be cached, and how.
type WarmOptions struct {
	Copies int       // in the mesh, this AP's among them; default 1
	All    bool      // a copy on every AP that is up
	Pin    bool      // keep it from eviction
	Rate   string    // the most bytes a second over the uplink, like "2M"; "" for no limit
	Bar    io.Writer // a terminal to draw progress on, or nil
}

// Warm fetches every URL of a list or sitemap into the cache. It returns an
// error unless all were warmed. Running it again fetches only what is missing.
func (t Tools) Warm(ctx context.Context, list string, options WarmOptions) (err error) {
	template := api.Warm{Copies: options.Copies, All: options.All, Pin: options.Pin}
	if options.Rate != "" {
		if template.Rate, err = config.ParseSize(strings.TrimSuffix(options.Rate, "/s")); err != nil || template.Rate < 1<<10 {
			return fmt.Errorf("%q is not a rate; write bytes a second, from 1K up, like 500K or 2M", options.Rate)
		}
	}
	entries, err := warm.Load(ctx, list)
	if err != nil {
		return err
	}
	client, err := api.Connect(ctx, t.ConfigPath)
	if err != nil {
		return err
	}
	if options.Bar == nil {
		options.Bar = io.Discard
	}
	summary, err := warm.Run(ctx, client, entries, template, options.Bar)
	switch {
	case err != nil && ctx.Err() == nil && summary.Warmed == 0:
		return err
	case t.JSON:
		err = errors.Join(err, writeJSON(t.Output, summary))
	default:
		summary.Print(t.Output)
	}
	switch {
	case ctx.Err() != nil:
		return errors.New("interrupted; run the same command to go on from here")
	case err == nil && len(summary.Failed) > 0:
		return fmt.Errorf("%s failed", words.Count(len(summary.Failed), "URL"))
	}
	return err
}
