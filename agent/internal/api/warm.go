package api

import "time"

// A Warm is the body of POST /api/v1/warm.
type Warm struct {
	URL    string `json:"url"`
	Copies int    `json:"copies,omitempty"` // in the mesh, this AP's among them; default 1
	All    bool   `json:"all,omitempty"`    // a copy on every AP that is up
	Pin    bool   `json:"pin,omitempty"`
	Rate   int64  `json:"rate,omitempty"` // bytes a second over the uplink; default no limit
}

// A Warming is one line of the answer to a [Warm]. The last has Finished set.
type Warming struct {
	Done     int64  `json:"done"`
	Size     int64  `json:"size"` // -1 while unknown
	Uplink   int64  `json:"uplink"`
	Copies   int    `json:"copies"`
	Held     bool   `json:"held,omitempty"` // this AP had it all already
	Finished bool   `json:"finished,omitempty"`
	Error    string `json:"error,omitempty"`
}

// A WarmJob starts the body of POST /api/v1/warms. With List, the list itself
// follows on the next line.
type WarmJob struct {
	Warm
	List     string `json:"list,omitempty"`   // the list's name, in place of a URL
	Follow   bool   `json:"follow,omitempty"` // from a plain list's entries too
	Depth    *int   `json:"depth,omitempty"`  // the most links in a row
	MaxFiles int    `json:"max_files,omitempty"`
	MaxBytes int64  `json:"max_bytes,omitempty"`
	Every    int64  `json:"every_seconds,omitempty"`
	DryRun   bool   `json:"dry_run,omitempty"`
	Detach   bool   `json:"detach,omitempty"` // answer at once, and go on alone
}

// Stands reports whether the job is to be kept up after it has run.
func (j *WarmJob) Stands() bool { return j.All && j.Pin && !j.DryRun }

// A WarmReport is one line of the answer to a [WarmJob]. Only the last, which
// has Finished set, has the lists.
type WarmReport struct {
	Source   string `json:"source"`
	URLs     int    `json:"urls"`
	Done     int    `json:"done"` // of those, whatever came of them
	Warmed   int    `json:"warmed"`
	Held     int    `json:"already_held"` // of those
	Bytes    int64  `json:"bytes"`
	Arriving int64  `json:"arriving_bytes,omitempty"` // of files under way
	Uplink   int64  `json:"uplink_bytes"`
	Copies   int    `json:"copies"` // the fewest that any warmed URL has
	Failures int    `json:"failures"`

	Finished bool          `json:"finished,omitempty"`
	Failed   []WarmFailure `json:"failed"` // the first thousand
	Advice   []WarmAdvice  `json:"advice,omitempty"`
	Missed   []string      `json:"missed_aps,omitempty"`
	Standing string        `json:"standing,omitempty"` // its id, if the warm now stands
	Room     *WarmRoom     `json:"room,omitempty"`     // after a dry run
	Error    string        `json:"error,omitempty"`    // why the job as a whole fell short
}

// A WarmFailure is a URL that was not warmed as asked.
type WarmFailure struct {
	Line   int    `json:"line"` // zero if it is in no list
	URL    string `json:"url"`
	From   string `json:"from,omitempty"` // what refers to it
	Reason string `json:"reason"`
}

// A WarmAdvice is about URLs that will not work offline, for one reason.
type WarmAdvice struct {
	Kind     string   `json:"kind"`
	Text     string   `json:"text"`
	Fix      string   `json:"fix"`
	Count    int      `json:"count"`
	Examples []string `json:"examples"`
}

// A WarmRoom is the most that a job can put on the AP that has the least room.
type WarmRoom struct {
	Bytes int64  `json:"bytes"`
	AP    string `json:"ap"`
}

// Warms is the answer to GET /api/v1/warms.
type Warms struct {
	Standing []StandingWarm `json:"standing"`
	Jobs     []WarmReport   `json:"jobs"` // on this AP: those under way, and the last few
}

// A StandingWarm is one that every AP keeps whole.
type StandingWarm struct {
	ID     string    `json:"id"`
	Source string    `json:"source"`
	Files  int       `json:"files"`
	Bytes  int64     `json:"bytes"`
	Every  int64     `json:"every_seconds,omitempty"`
	Warmed time.Time `json:"warmed"`
	APs    []Holding `json:"aps"`
}

// A Holding is how much of a standing warm an AP has.
type Holding struct {
	Name    string       `json:"name"`
	State   HoldingState `json:"state"`
	Files   int          `json:"files"`
	Bytes   int64        `json:"bytes"`
	Problem string       `json:"problem,omitempty"`
}

// A HoldingState sums up a [Holding].
type HoldingState string

// The states.
const (
	Whole      HoldingState = "whole"
	CatchingUp HoldingState = "catching up"
	Down       HoldingState = "down"
	Unknown    HoldingState = "unknown" // it does not answer, or its version has no standing warms
)
