package standing

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/warm"
)

const (
	maxStanding = 32
	maxEnded    = 64
	maxSource   = 4 << 10

	idSize, digestSize = 8, 32 // hexadecimal digits
)

// A Warm is one entry of the ledger. An ended one is remembered, so that an AP
// which was away cannot bring it back.
type Warm struct {
	ID       string      `json:"id"`
	Revision int64       `json:"revision"` // the later one wins
	Ended    bool        `json:"ended,omitempty"`
	Job      api.WarmJob `json:"job,omitzero"`
	Trusted  bool        `json:"trusted,omitempty"` // it was asked for on an AP itself
	Digest   string      `json:"digest,omitempty"`  // of its manifest
	Files    int         `json:"files,omitempty"`
	Bytes    int64       `json:"bytes,omitempty"`
	Warmed   int64       `json:"warmed,omitempty"` // in Unix time
}

func (w *Warm) source() string       { return cmp.Or(w.Job.URL, w.Job.List) }
func (w *Warm) manifestName() string { return w.ID + "-" + w.Digest }

func (w *Warm) interval() time.Duration { return time.Duration(w.Job.Every) * time.Second }

// valid guards what goes into a file's name, or is run.
func (w *Warm) valid() bool {
	return isHex(w.ID, idSize) && len(w.source()) <= maxSource &&
		(w.Ended || isHex(w.Digest, digestSize) && w.Job.Stands() && warm.Validate(&w.Job) == nil)
}

func isHex(text string, size int) bool {
	return len(text) == size && strings.Trim(text, "0123456789abcdef") == ""
}

func digest(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])[:digestSize]
}

// A ledger is never changed in place. Merging gives the same whatever the
// order, so APs that have all heard from each other agree.
type ledger []Warm

func (l ledger) merge(other ledger) (merged ledger) {
	all := slices.DeleteFunc(slices.Concat(l, other), func(w Warm) bool { return !w.valid() })
	slices.SortFunc(all, func(a, b Warm) int {
		return cmp.Or(cmp.Compare(b.Revision, a.Revision), strings.Compare(ledger{a}.sum(), ledger{b}.sum()))
	})
	seen, room := map[string]bool{}, map[bool]int{false: maxStanding, true: maxEnded}
	for _, w := range all {
		if !seen[w.ID] && room[w.Ended] > 0 {
			merged = append(merged, w)
			room[w.Ended]--
		}
		seen[w.ID] = true
	}
	return merged
}

// sum is "" for an empty ledger.
func (l ledger) sum() string {
	if len(l) == 0 {
		return ""
	}
	return digest(l.encode())
}

func (l ledger) encode() []byte {
	text, _ := json.Marshal(l) // plain data
	return text
}

func (l ledger) find(id string) (Warm, bool) {
	if at := slices.IndexFunc(l, func(w Warm) bool { return w.ID == id }); at >= 0 {
		return l[at], true
	}
	return Warm{}, false
}

func (l ledger) standing() ledger {
	return slices.DeleteFunc(slices.Clone(l), func(w Warm) bool { return w.Ended })
}

// nextRevision goes by the clock where it can, so that an AP which has not yet
// heard of a warm's past still overrules it.
func (l ledger) nextRevision(id string) int64 {
	former, _ := l.find(id)
	return max(former.Revision+1, time.Now().Unix())
}
