package console

import (
	"fmt"
	"io"
	"strings"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/words"
)

const barWidth = 24

// WarmBar draws a job's progress over the terminal's current line.
func WarmBar(w io.Writer, s *api.WarmReport) {
	filled := min(max(barWidth*s.Done/max(s.URLs, 1), 0), barWidth)
	fmt.Fprintf(w, "\r[%s%s] %d/%d, %s, %d failed\x1b[K",
		strings.Repeat("#", filled), strings.Repeat(".", barWidth-filled), s.Done, s.URLs, words.Bytes(s.Bytes+s.Arriving), s.Failures)
}

// Warmed writes what a job did.
func Warmed(w io.Writer, job *api.WarmJob, s *api.WarmReport) {
	figures := fmt.Sprintf("%d of %s (%s)", s.Warmed, words.Count(s.URLs, "URL"), words.Bytes(s.Bytes))
	if s.Room != nil {
		fmt.Fprintf(w, "Would warm %s. There is room for %s on %s.\n", figures, words.Bytes(s.Room.Bytes), words.Plain(s.Room.AP))
	} else {
		if s.Warmed > 0 {
			figures += " on " + words.Count(s.Copies, "AP")
		}
		fmt.Fprintf(w, "Warmed %s. %d were here already, and %s crossed the uplink.\n", figures, s.Held, words.Bytes(s.Uplink))
	}
	for _, f := range s.Failed {
		text := f.URL + ": " + f.Reason
		if f.Line > 0 {
			text = fmt.Sprintf("line %d: %s", f.Line, text)
		} else if f.From != "" {
			text += " (found in " + f.From + ")"
		}
		fmt.Fprintln(w, words.Plain(text))
	}
	if more := s.Failures - len(s.Failed); more > 0 && s.Finished {
		fmt.Fprintf(w, "%d more failed.\n", more)
	}
	missed(w, job, s)
	if len(s.Advice) > 0 {
		fmt.Fprintln(w, "\nWhat will not work offline:")
	}
	for _, a := range s.Advice {
		fmt.Fprintf(w, "- %s\n", words.Plain(a.Text))
		for _, example := range a.Examples {
			fmt.Fprintf(w, "    %s\n", words.Plain(example))
		}
		if more := a.Count - len(a.Examples); more > 0 {
			fmt.Fprintf(w, "    and %d more\n", more)
		}
		fmt.Fprintf(w, "  %s\n", words.Plain(a.Fix))
	}
}

func missed(w io.Writer, job *api.WarmJob, s *api.WarmReport) {
	if s.Standing != "" {
		fmt.Fprintf(w, "It stands as %s: an AP that is down, new or has a fresh disk catches up by itself.\n", words.Plain(s.Standing))
	}
	if len(s.Missed) == 0 {
		return
	}
	fmt.Fprintf(w, "Not reached: %s.", words.Plain(strings.Join(s.Missed, ", ")))
	if !job.Pin {
		fmt.Fprint(w, " Only with -pin would an AP catch up later.")
	}
	fmt.Fprintln(w)
}

// StandingWarms writes each with how much of it each AP holds.
func StandingWarms(w io.Writer, warms []api.StandingWarm) {
	if len(warms) == 0 {
		fmt.Fprintln(w, "No warm stands. One that is run with -all and -pin does.")
	}
	for _, s := range warms {
		fmt.Fprintf(w, "%s  %s\n  %s, %s, warmed at %s", words.Plain(s.ID), words.Plain(s.Source),
			words.Count(s.Files, "file"), words.Bytes(s.Bytes), s.Warmed.Local().Format(time.DateTime))
		if s.Every > 0 {
			fmt.Fprint(w, " and again every ", seconds(s.Every))
		}
		table := newTable(w)
		for _, ap := range s.APs {
			cells := []string{"  " + ap.Name, string(ap.State)}
			if ap.State == api.CatchingUp {
				cells = append(cells, fmt.Sprintf("%d of %d, %s. %s", ap.Files, s.Files, words.Bytes(ap.Bytes), ap.Problem))
			}
			table.row(cells...)
		}
		_ = table.Flush()
	}
}
