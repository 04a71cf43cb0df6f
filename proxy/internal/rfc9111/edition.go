package rfc9111

import (
	"fmt"
	"hash/fnv"
	"strconv"
	"strings"
)

// An Edition names a stored response among the nodes of a mesh, also one that
// has no strong validator: a digest of what tells it apart, and its Date. A
// change in how it may be cached makes a new one, so that this spreads too.
type Edition string

// No ETag and no date starts like an edition, so it can travel as a version.
const (
	editionPrefix = "edition "
	unvalidated   = "~"
)

// Edition returns that of the record, whose body has that size.
func (r *Record) Edition(size int64) Edition {
	head, mark := r.Block.Fields(), ""
	names := []string{"Cache-Control", "Content-Encoding", "Content-Type", "ETag", "Last-Modified", "Location", "Vary"}
	if !head.Has("ETag", "Last-Modified") {
		names, mark = append(names, "Date"), unvalidated
	}
	digest := fnv.New64a()
	fmt.Fprintln(digest, r.Status, size)
	for _, name := range names {
		fmt.Fprintln(digest, head.Get(name))
	}
	date, _ := ParseDate(head.Get("Date"))
	d := parseDirectives(head.Get("Cache-Control"))
	if own, _ := lifetime(&d, head, date); r.Lifetime > own { // a rule has given it
		fmt.Fprintln(digest, r.Lifetime)
	}
	return Edition(fmt.Sprintf("%s%s%x@%d", editionPrefix, mark, digest.Sum64(), date.Unix()))
}

// IsEdition tells an edition from a strong validator.
func IsEdition(version string) bool { return strings.HasPrefix(version, editionPrefix) }

func (e Edition) split() (digest string, date int64) {
	digest, seconds, _ := strings.Cut(string(e), "@")
	date, _ = strconv.ParseInt(seconds, 10, 64)
	return digest, date
}

// Same reports whether nothing tells two editions apart but their dates.
func (e Edition) Same(other Edition) bool {
	ours, _ := e.split()
	theirs, _ := other.split()
	return ours == theirs
}

// Covers reports whether e is the wanted edition, or the origin's later word.
func (e Edition) Covers(wanted Edition) bool {
	_, ours := e.split()
	_, theirs := wanted.split()
	return wanted == "" || e.Same(wanted) || ours > theirs
}

// Validated is false where an edit within the same second would not show.
func (e Edition) Validated() bool { return !strings.HasPrefix(string(e), editionPrefix+unvalidated) }
