// Package doctor checks what an agent needs of its machine and network, and
// gives the fix for whatever is missing.
package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/config"
	"meshcache/agent/internal/words"
)

// A Result is how a check came out.
type Result string

// The results.
const (
	OK      Result = "ok"
	Skipped Result = "skip"
	Warning Result = "warn"
	Failure Result = "fail"
)

// A Finding is the outcome of a check. Its JSON names are published.
type Finding struct {
	Check  string `json:"check"`
	Result Result `json:"result"`
	Text   string `json:"text"`
	Fix    string `json:"fix,omitempty"`
}

// Findings are in the order of the checks.
type Findings []Finding

func ok(text string) Findings        { return Findings{{Result: OK, Text: text}} }
func skip(text string) Findings      { return Findings{{Result: Skipped, Text: text}} }
func warn(text, fix string) Findings { return Findings{{Result: Warning, Text: text, Fix: fix}} }
func fail(text, fix string) Findings { return Findings{{Result: Failure, Text: text, Fix: fix}} }

// or returns the findings, or others if there are none.
func (f Findings) or(others Findings) Findings {
	if len(f) == 0 {
		return others
	}
	return f
}

// Failed counts the checks that failed.
func (f Findings) Failed() int {
	failed := map[string]bool{}
	for _, finding := range f {
		if finding.Result == Failure {
			failed[finding.Check] = true
		}
	}
	return len(failed)
}

// Print writes the findings for a terminal.
func (f Findings) Print(w io.Writer) {
	for _, finding := range f {
		result := string(finding.Result)
		if finding.Result == Failure || finding.Result == Warning {
			result = strings.ToUpper(result)
		}
		fmt.Fprintf(w, "%-4s  %-10s  %s\n", result, finding.Check, words.Plain(finding.Text))
		if finding.Fix != "" {
			fmt.Fprintf(w, "%16s  Fix: %s\n", "", words.Plain(finding.Fix))
		}
	}
}

// A patient is all that the checks go by.
type patient struct {
	config *config.Config
	status *api.Status // nil, like venue, while the agent does not answer
	venue  *api.Venue
	silent error // why it does not
	probe  probe
}

var (
	noAgent     = skip("The agent must be running for this.")
	noIntercept = skip("Interception is off.")
)

// Examine runs every check. Its only error is a probeURL that is no URL.
func Examine(ctx context.Context, configPath, probeURL string) (Findings, error) {
	c, err := config.Load(configPath)
	if err != nil {
		return Findings{{"config", Failure, err.Error(), "Correct the file, and run the doctor again."}}, nil //nolint:nilerr // it is a finding
	}
	target, err := probeTarget(probeURL, c)
	if err != nil {
		return nil, err
	}
	p := &patient{config: c}
	p.silent = p.askAgent(ctx, configPath)
	p.probe = runProbe(ctx, target)

	var all Findings
	for _, check := range []struct {
		name string
		run  func() Findings
	}{
		{"config", p.checkConfig}, {"agent", p.checkAgent}, {"kernel", p.checkKernel}, {"bridge", p.checkBridge},
		{"rules", p.checkRules}, {"capacity", p.checkCapacity}, {"storage", p.checkStorage}, {"clock", p.checkClock}, {"dns", p.checkDNS},
		{"uplink", p.checkUplink}, {"portal", func() Findings { return p.checkPortal(ctx) }},
		{"neighbours", p.checkNeighbours}, {"sites", p.checkSites}, {"ndn", p.checkNDN},
		{"access", p.checkAccess},
	} {
		for _, finding := range check.run() {
			finding.Check = check.name
			all = append(all, finding)
		}
	}
	return all, ctx.Err()
}

func (p *patient) askAgent(ctx context.Context, configPath string) error {
	client, err := api.Connect(ctx, configPath)
	if err != nil {
		return err
	}
	status, err := api.Get[api.Status](ctx, client, "/api/v1/status")
	if err != nil {
		return err
	}
	venue, err := api.Get[api.Venue](ctx, client, "/api/v1/venue")
	if err == nil {
		p.status, p.venue = &status, &venue
	}
	return err
}

// reported returns what the agent itself says of some parts.
func (p *patient) reported(parts ...api.Part) (findings Findings) {
	if p.status == nil {
		return nil
	}
	results := map[api.Severity]Result{api.Error: Failure, api.Warning: Warning, api.Note: Warning}
	for _, problem := range slices.Concat(p.status.Problems, p.venue.Problems) {
		if !slices.Contains(parts, problem.Part) {
			continue
		}
		finding := Finding{Result: cmp.Or(results[problem.Severity], Warning), Text: problem.Text, Fix: problem.Fix}
		if problem.Fix == "" {
			finding.Result = OK
		} else if problem.Part == api.PartSite && problem.Severity == api.Warning {
			finding.Result = Failure // the organiser's content is what the cache is for
		}
		findings = append(findings, finding)
	}
	return findings
}

func (p *patient) checkConfig() Findings {
	switch {
	case p.status != nil && p.status.ReloadError != "":
		return warn("The file is valid, but the agent refused its last reload: "+p.status.ReloadError, "Reload it again.")
	case p.config.Path == "":
		return ok("There is no config file, so the defaults apply.")
	}
	return ok(p.config.Path + " is valid.")
}

func (p *patient) checkAgent() Findings {
	switch {
	case errors.Is(p.silent, api.ErrNotRunning):
		return fail(p.silent.Error()+".", "Start it: on OpenWrt with service meshcache start, elsewhere with meshcache run. If it stops again, its log says why.")
	case p.silent != nil:
		return fail(p.silent.Error()+".", "Run the doctor as root. If the agent hangs, restart it.")
	}
	return ok("meshcache " + p.status.Version + " is running.")
}
