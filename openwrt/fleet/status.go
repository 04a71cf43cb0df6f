package fleet

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
)

// Status writes a table of the APs, and what is wrong with any. It changes nothing on them.
func (v Venue) Status(ctx context.Context) error {
	r, err := v.begin()
	if err != nil {
		return err
	}
	if err := r.survey(ctx, false); err != nil || len(r.aps) == 0 {
		return r.end(err)
	}
	var lacking map[*ap]tree
	b, err := r.readBundle()
	if err == nil {
		lacking, err = r.findLacking(ctx, b)
	}
	if err != nil && exists(r.Config) {
		r.say("The APs are not compared with the config: " + err.Error())
	}

	table := tabwriter.NewWriter(r.Output, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "AP\tADDRESS\tVERSION\tUP\tSEES\tREQUESTS\tCONFIG\tCERTIFICATES\tSTATE")
	for _, a := range r.aps {
		config := "-"
		if files, compared := lacking[a]; compared {
			config = "differs"
			if len(files) == 0 && a.runs(b.config) {
				config = "current"
			}
		}
		fmt.Fprintln(table, strings.Join(a.row(config), "\t"))
	}
	if err := table.Flush(); err != nil {
		return r.end(err)
	}
	troubled := slices.DeleteFunc(slices.Clone(r.aps), func(a *ap) bool { return len(a.troubles()) == 0 })
	if len(troubled) > 0 {
		r.say("")
		r.showGrouped(troubled, func(a *ap) string { return "  " + strings.Join(a.troubles(), "\n  ") })
	}
	return r.end(nil)
}

func (a *ap) row(config string) []string {
	s := a.status
	if s == nil {
		return []string{a.name(), shortAddress(a.address), "-", "-", "-", "-", config, "-", "not running"}
	}
	certificates, state, n := "-", "healthy", s.Requests
	if len(s.Sites) > 0 {
		soonest := slices.MinFunc(s.Sites, func(a, b siteStatus) int { return a.Expires.Compare(b.Expires) }).Expires
		certificates = "until " + soonest.Format(time.DateOnly)
		if soonest.IsZero() {
			certificates = "missing"
		}
	}
	if len(a.troubles()) > 0 {
		state = "needs attention"
	}
	up := (time.Duration(s.Uptime) * time.Second).String()
	if s.Uptime >= 3600 {
		up = fmt.Sprintf("%dh%02dm", s.Uptime/3600, s.Uptime/60%60)
	}
	return []string{
		a.name(), shortAddress(a.address), plain(s.Version), up, count(s.neighbours(), "AP"),
		fmt.Sprint(n.Hit + n.Peer + n.Miss + n.Pass + n.Error), config, certificates, state,
	}
}

// troubles leaves out what the AP says of others, which have rows of their own.
func (a *ap) troubles() (texts []string) {
	if a.status == nil {
		return []string{a.silence.Error()}
	}
	for _, p := range a.status.Problems {
		if p.Part != "neighbour" && (p.Severity != "note" || p.Part == "site") {
			texts = append(texts, plain(p.Text))
		}
	}
	return texts
}
