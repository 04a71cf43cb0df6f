// Package console writes the agent's answers for a terminal.
package console

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/words"
)

const maxReasons = 3

type table struct{ *tabwriter.Writer }

func newTable(w io.Writer) table {
	fmt.Fprintln(w)
	return table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
}

func (t table) row(cells ...string) {
	for i := range cells {
		cells[i] = words.Plain(cells[i])
	}
	fmt.Fprintln(t, strings.Join(cells, "\t"))
}

func seconds(n int64) string { return words.Duration(time.Duration(n) * time.Second) }

// Status writes the verdict, this AP's figures, and those of the venue.
func Status(w io.Writer, s *api.Status, v *api.Venue) {
	verdict := "is healthy"
	if !s.Healthy {
		verdict = "needs attention"
	} else if len(v.Problems) > 0 {
		verdict = "is healthy, but another AP is not"
	}
	fmt.Fprintf(w, "%s %s (meshcache %s, up %s).\n", words.Plain(s.Name), verdict, words.Plain(s.Version), seconds(s.Uptime))
	for _, p := range slices.Concat(s.Problems, v.Problems) {
		fmt.Fprintf(w, "  %s: %s\n", words.Plain(string(p.Severity)), words.Plain(p.Text))
		if p.Fix != "" {
			fmt.Fprintf(w, "    %s\n", words.Plain(p.Fix))
		}
	}
	writeOwn(newTable(w), s)
	if len(v.Nodes) > 1 {
		b := v.Totals.Bytes
		fmt.Fprintf(w, "\nThe venue has saved %s of uplink traffic, %s of the %s that visitors got.\n",
			words.Bytes(b.Saved), words.Share(b.Saved, b.Sent()), words.Bytes(b.Sent()))
		writeNodes(newTable(w), v.Nodes)
	}
}

func writeOwn(t table, s *api.Status) {
	defer t.Flush()
	r, b := s.Requests, s.Bytes
	t.row("Requests", fmt.Sprintf("%d: %d hit, %d peer, %d miss, %d pass, %d error", r.Total(), r.Hit, r.Peer, r.Miss, r.Pass, r.Error))
	t.row("Sent", fmt.Sprintf("%s: %s from this AP, %s from neighbours, %s from origins",
		words.Bytes(b.Sent()), words.Share(b.FromStore, b.Sent()), words.Share(b.FromNeighbours, b.Sent()), words.Share(b.FromOrigin, b.Sent())))
	if s.Mesh.Enabled {
		t.row("Uplink", fmt.Sprintf("%s fetched; %s passed to other APs", words.Bytes(b.Uplink), words.Bytes(s.ForNeighbours.Bytes)))
	} else {
		t.row("Uplink", fmt.Sprintf("%s fetched; %s saved", words.Bytes(b.Uplink), words.Bytes(b.Saved)))
	}
	if r.Offline > 0 {
		t.row("Outages", words.Count(r.Offline, "request")+" answered stale")
	}
	label := "Not cacheable"
	for _, u := range s.Uncached[:min(len(s.Uncached), maxReasons)] {
		t.row(label, fmt.Sprintf("%s in %s: %s", words.Bytes(u.Bytes), words.Count(u.Requests, "request"), u.Text))
		label = ""
	}
	place := s.Store.Dir
	if !s.Store.OnDisk {
		place = "memory"
	}
	t.row("Cache", fmt.Sprintf("%s, %s of %s, in %s", words.Count(s.Store.Objects, "object"), words.Bytes(s.Store.Bytes), words.Bytes(s.Store.Limit), place))
	if s.Intercept != nil {
		var ports []string
		for _, port := range s.Intercept.Ports {
			if s.Kernel == nil || !slices.Contains(s.Kernel.Down, port.Name) {
				ports = append(ports, port.Name)
			}
		}
		if ports == nil {
			ports = []string{"nothing"}
		}
		t.row("Intercepting", words.List(ports))
	}
	for _, site := range s.Sites {
		state := "cached; the certificate lasts until " + site.Expires.Format(time.DateOnly)
		if site.Problem != "" {
			state = "not cached"
		} else if site.Warning != "" {
			state = "cached, but browsers refuse its certificate"
		}
		t.row("Site", fmt.Sprintf("%s (%s): %s", site.Name, words.List(site.Hosts), state))
	}
	if n := s.NDN; n != nil {
		t.row("NDN", fmt.Sprintf("%s, %s, %d stored, %d hit, %d miss", n.Strategy, words.Count(len(n.Faces), "face"), n.Tables.Stored, n.Counts.Hits, n.Counts.Misses))
	}
	if s.Tastes != nil {
		t.row("Tastes", fmt.Sprintf("%s sharing %s", words.Count(len(s.Tastes.Groups), "group"), words.Bytes(s.Tastes.ShareBytes)))
	}
}

func writeNodes(t table, nodes []api.Node) {
	defer t.Flush()
	t.row("AP", "ADDRESS", "VERSION", "REQUESTS", "SENT", "UPLINK", "OBJECTS", "STATE")
	for _, n := range nodes {
		state := []string{words.Count(n.Hops, "hop")}
		if n.Self {
			state[0] = "this AP"
		} else if !n.Up {
			state[0] = "down for " + seconds(n.For)
		}
		if n.Gateway {
			state = append(state, "gateway")
		}
		for _, part := range n.Troubles {
			state = append(state, string(part)+" trouble")
		}
		for _, aspect := range n.Drift {
			state = append(state, "other "+string(aspect))
		}
		figures := []string{"-", "-", "-", "-"}
		if f := n.Figures; f != nil {
			figures = []string{fmt.Sprint(f.Requests.Total()), words.Bytes(f.Bytes.Sent()), words.Bytes(f.Bytes.Uplink), fmt.Sprint(f.Objects)}
		}
		t.row(slices.Concat([]string{n.Name, n.Address, cmp.Or(n.Version, "-")}, figures, []string{strings.Join(state, ", ")})...)
	}
}

// Event writes the headline of the event's figures, which outlast restarts.
func Event(w io.Writer, e *api.Event) {
	t := e.Totals
	if t.Whole == 0 {
		return
	}
	of := "the " + words.Bytes(t.Whole) + " that passed the cache"
	if slices.ContainsFunc(e.APs, func(ap api.APGains) bool { return ap.Metered }) {
		of = "all " + words.Bytes(t.Whole) + " of the visitors' traffic"
	}
	fmt.Fprintf(w, "\nSince the event began on %s, %s has been saved: %s of %s.\n",
		e.Began.Format(time.DateOnly), words.Bytes(t.Bytes.Saved), words.Share(t.Bytes.Saved, t.Whole), of)
}

// Purged writes what a purge did.
func Purged(w io.Writer, request api.Purge, result api.Purged) {
	fmt.Fprintf(w, "Purged %s from this AP.", words.Count(result.Objects, "object"))
	if result.Confirmed > 0 {
		fmt.Fprintf(w, " Also done on %s.", words.Count(result.Confirmed, "other AP"))
	}
	if len(result.Pending) > 0 {
		fmt.Fprintf(w, " %s will follow once in reach.", words.Plain(words.List(result.Pending)))
	}
	if result.Objects == 0 && (strings.HasSuffix(request.URL, "*") || strings.HasSuffix(request.URL, "/")) {
		fmt.Fprint(w, " For every URL that starts so, use -prefix.")
	}
	fmt.Fprintln(w)
}
