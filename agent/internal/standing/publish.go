package standing

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/warm"
	"meshcache/cachestore"
)

// An Outcome is what a job that stands has come to.
type Outcome struct {
	Job     api.WarmJob
	Trusted bool
	Files   *warm.Roll
	// Complete says that nothing was missed. Otherwise the warm's former files stay.
	Complete bool
	// Repeats is the warm that the job ran again, if it did.
	Repeats *Warm
}

// Publish makes a warm stand, in place of a former one of the same source.
// The APs that have pinned its files get its manifest at once, or they could not
// unpin them if it were soon replaced or ended.
func (k *Keeper) Publish(ctx context.Context, o Outcome) (id string, err error) {
	w, err := k.enter(o)
	if err != nil {
		return "", err
	}
	_, _ = k.count(ctx, w) // so that the next listing is right
	k.talkToAll(ctx, w.ID)
	k.polling.Lock()
	defer k.polling.Unlock()
	k.polled = time.Time{}
	return w.ID, nil
}

func (k *Keeper) enter(o Outcome) (Warm, error) {
	k.shelving.Lock()
	defer k.shelving.Unlock()
	s, err := k.shelve()
	if err != nil {
		return Warm{}, err
	}
	l, _ := k.current()
	w := Warm{Job: o.Job, Trusted: o.Trusted, Warmed: time.Now().Unix()}
	w.ID, err = o.id()
	if err != nil {
		return Warm{}, err
	}
	former, known := l.find(w.ID)
	w.Job.Detach, w.Revision = false, l.nextRevision(w.ID)
	switch stood := known && !former.Ended; {
	case o.Repeats != nil && former.Revision != o.Repeats.Revision:
		// The manifest belongs to no warm, so upkeep unpins what the run has pinned.
		return Warm{}, cmp.Or(w.shelveManifest(s, o.Files), errors.New("it was ended or replaced meanwhile"))
	case len(w.source()) > maxSource:
		return Warm{}, errors.New("its name is too long")
	case !stood && len(l.standing()) == maxStanding:
		return Warm{}, fmt.Errorf("%d warms stand already; end one", maxStanding)
	case stood && !o.Complete:
		carryOver(s, former, o.Files)
	}
	if o.Repeats != nil { // so that it loses to whatever a person has done elsewhere meanwhile
		w.Revision = former.Revision + 1
	}
	if err := w.shelveManifest(s, o.Files); err != nil {
		return Warm{}, err
	}
	k.merge(ledger{w})
	_, err = k.shelve()
	return w, err
}

// id goes by the source's name. Standard input has none, and goes by its URLs.
func (o *Outcome) id() (id string, err error) {
	if o.Repeats != nil {
		return o.Repeats.ID, nil
	}
	name := cmp.Or(o.Job.URL, o.Job.List)
	if name == "-" {
		var sum uint64
		err = o.Files.Each(func(f warm.File) bool {
			if f.Listed {
				sum += cachestore.ID(f.URL)
			}
			return true
		})
		name = fmt.Sprint(sum)
	}
	return digest([]byte(name))[:idSize], err
}

// carryOver adds the former files that a run has not come to.
func carryOver(s shelf, former Warm, files *warm.Roll) {
	warmed := fileSet{}
	_ = files.Each(func(f warm.File) bool { // if this fails, so does the next read
		warmed.addWarmed(f)
		return true
	})
	_ = s.each(former.manifestName(), func(f warm.File) bool { // there may be none here
		if warmed.addWarmed(f) {
			files.Add(f)
		}
		return true
	})
}

func (w *Warm) shelveManifest(s shelf, files *warm.Roll) error {
	counted := fileSet{}
	err := files.Each(func(f warm.File) bool {
		if counted.addWarmed(f) {
			w.Files, w.Bytes = w.Files+1, w.Bytes+f.Size
		}
		return true
	})
	lines, readErr := files.Reader()
	if err := cmp.Or(err, readErr); err != nil {
		return err
	}
	return s.put(lines, func(digest string) (string, error) {
		w.Digest = digest
		return w.manifestName(), nil
	})
}

// ErrUnknown is returned for an id that no standing warm has.
var ErrUnknown = errors.New("no such warm stands")

// End has every AP unpin a warm's files, and stop keeping them up.
func (k *Keeper) End(id string) error {
	k.shelving.Lock()
	defer k.shelving.Unlock()
	l, _ := k.current()
	if w, known := l.find(id); !known || w.Ended {
		return ErrUnknown
	}
	k.merge(ledger{{ID: id, Revision: l.nextRevision(id) + 1, Ended: true}}) // beyond a repeat that is just ending
	_, _ = k.shelve()                                                        // upkeep tries again
	return nil
}

// A fileSet has files that have been warmed.
type fileSet struct{ warm.URLSet }

// addWarmed reports whether the file is such a one, and new. Several redirects
// may lead to one file, which is then listed for each.
func (s *fileSet) addWarmed(f warm.File) bool { return f.Edition != "" && s.Add(f.URL) }
