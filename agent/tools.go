package agent

import (
	"context"
	"encoding/json"
	"fmt"
	"io"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/console"
	"meshcache/agent/internal/doctor"
	"meshcache/agent/internal/words"
)

// Tools are the operator's commands, for the agent that runs on this machine.
type Tools struct {
	ConfigPath string // as for [Options]
	Output     io.Writer
	JSON       bool // write the API's answers in place of text
}

// Status writes how the agent and its venue are doing.
func (t Tools) Status(ctx context.Context) error {
	client, err := api.Connect(ctx, t.ConfigPath)
	if err != nil {
		return err
	}
	if t.JSON { // as it comes, in case the agent is of another version
		body, err := api.Get[json.RawMessage](ctx, client, "/api/v1/status")
		if err != nil {
			return err
		}
		return writeJSON(t.Output, body)
	}
	own, err := api.Get[api.Status](ctx, client, "/api/v1/status")
	if err != nil {
		return err
	}
	venue, err := api.Get[api.Venue](ctx, client, "/api/v1/venue")
	if err != nil {
		return err
	}
	console.Status(t.Output, &own, &venue)
	if event, err := api.Get[api.Event](ctx, client, "/api/v1/event"); err == nil { // an earlier version has none
		console.Event(t.Output, &event)
	}
	return nil
}

// Purge removes a URL from every cache of the mesh.
func (t Tools) Purge(ctx context.Context, url string) error { return t.purge(ctx, api.Purge{URL: url}) }

// PurgePrefix is Purge for every URL that starts so. It refuses "".
func (t Tools) PurgePrefix(ctx context.Context, prefix string) error {
	return t.purge(ctx, api.Purge{Prefix: prefix})
}

// PurgeAll empties every cache of the mesh.
func (t Tools) PurgeAll(ctx context.Context) error { return t.purge(ctx, api.Purge{All: true}) }

func (t Tools) purge(ctx context.Context, request api.Purge) error {
	client, err := api.Connect(ctx, t.ConfigPath)
	if err != nil {
		return err
	}
	result, err := api.Post[api.Purged](ctx, client, "/api/v1/purge", request)
	if err != nil {
		return err
	}
	if t.JSON {
		return writeJSON(t.Output, result)
	}
	console.Purged(t.Output, request, result)
	return nil
}

// Doctor checks the machine, whether the agent runs or not, and returns an error
// if a check fails. probeURL, if not "", is fetched to try DNS and the uplink.
func (t Tools) Doctor(ctx context.Context, probeURL string) error {
	findings, err := doctor.Examine(ctx, t.ConfigPath, probeURL)
	if err != nil {
		return err
	}
	if t.JSON {
		err = writeJSON(t.Output, findings)
	} else {
		findings.Print(t.Output)
	}
	if failed := findings.Failed(); failed > 0 {
		return fmt.Errorf("%s failed", words.Count(failed, "check"))
	}
	return err
}

func writeJSON[T any](w io.Writer, body T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(body)
}
