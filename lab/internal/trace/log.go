package trace

import (
	"errors"
	"regexp"
	"strconv"
	"strings"

	"meshcache/lab/internal/input"
	"meshcache/lab/internal/report"
)

// A Download is one line of an access log.
type Download struct {
	Client, URL string
	Size        int64
	whole       bool // a GET answered in full, which is all that a cache could have kept
}

var (
	squidLine  = regexp.MustCompile(`^\d+\.\d+\s+-?\d+\s+\S+\s+[A-Z_]+/\d+\s`)
	commonLine = regexp.MustCompile(`^(\S+) \S+ \S+ \[[^]]+\] "((?:[^"\\]|\\.)*)" (\d{3}) (\d+|-)`)
)

// IsLog reports whether the lines are from Squid's native access log or in the
// Common Log Format of nginx and Apache.
func IsLog(lines *input.Lines) bool {
	for _, line := range lines.Peek(3) { // the first may be cut, as tail -c leaves it
		if squidLine.MatchString(line) || commonLine.MatchString(line) {
			return true
		}
	}
	return false
}

func parseDownload(line string) (Download, bool) {
	if f := strings.Fields(line); len(f) >= 7 && squidLine.MatchString(line) {
		size, err := strconv.ParseUint(f[4], 10, 46)
		whole := f[5] == "GET" && strings.HasSuffix(f[3], "/200") && !strings.Contains(f[3], "ABORTED")
		return Download{f[2], f[6], int64(size), whole}, err == nil
	}
	match := commonLine.FindStringSubmatch(line)
	if match == nil {
		return Download{}, false
	}
	target, get := strings.CutPrefix(match[2], "GET ")
	target, _, _ = strings.Cut(target, " ")
	size, err := input.Size(strings.Replace(match[4], "-", "0", 1))
	return Download{match[1], target, size, get && match[3] == "200"}, err == nil
}

// LeftOut counts the lines of a log that are no whole download, or lack a part.
type LeftOut struct {
	Other   int // other methods and statuses
	Damaged int
	Queries int // downloads whose URL was cut after its "?"
}

// Report tells the user, if anything was left out.
func (l LeftOut) Report(out report.Output) {
	if l.Queries > 0 {
		out.Notef(`warning: the log leaves out the query of %s, so each counts as an object that nobody asks for again; in Squid, set "strip_query_terms off"`,
			report.Count(l.Queries, "URL"))
	}
	if l.Other+l.Damaged > 0 {
		out.Notef("left out: %s without a whole download, and %d damaged", report.Count(l.Other, "line"), l.Damaged)
	}
}

// ReadLog calls use for each whole download. A few damaged lines, as a crash or
// rotation leaves them, are counted; more are an error.
func ReadLog(lines *input.Lines, use func(Download) error) (left LeftOut, err error) {
	read := 0
	err = lines.Each(func(line string) error {
		read++
		switch d, ok := parseDownload(strings.TrimSpace(line)); {
		case !ok:
			left.Damaged++
			if left.Damaged > 2+read/100 {
				return errors.New("too many lines are in neither Squid's native format nor the Common Log Format")
			}
		case d.whole:
			if strings.HasSuffix(d.URL, "?") { // any two of these may be different objects
				left.Queries++
				d.URL += "#" + strconv.Itoa(left.Queries)
			}
			return use(d)
		default:
			left.Other++
		}
		return nil
	})
	return left, err
}
