package notice

import (
	"errors"
	"flag"
	"fmt"
	"hash/crc32"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"pgregory.net/rapid"

	"meshcache/mesh/internal/wire"
)

func init() { _ = flag.Set("rapid.seed", "1") } // the command line can still choose another

// A replica is a log and what it has done.
type replica struct {
	*Log
	applied []string
	missed  int
}

var lastOrigin uint64

func newReplica() *replica {
	r := new(replica)
	lastOrigin++
	r.Log = New(lastOrigin, func(b []byte) { r.applied = append(r.applied, strings.TrimSpace(string(b))) }, func() { r.missed++ })
	return r
}

func (r *replica) pull(t rapid.TB, from *replica) {
	answer, err := from.Answer(r.Request())
	if err = errors.Join(err, r.Merge(answer, from.Stamp())); err != nil {
		t.Fatal(err)
	}
}

func (r *replica) say(t rapid.TB, text string, size int) {
	if err := r.Publish(fmt.Appendf(nil, "%-*s", size, text)); err != nil {
		t.Fatal(err)
	}
}

func (r *replica) persist(t *testing.T, path string) {
	t.Helper()
	if err := r.Persist(path); err != nil {
		t.Fatal(err)
	}
}

// A replica that covers a stamp has applied each notice behind it, or has been
// told that it missed some since that notice was published.
func TestCoverMeansApplied(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		replicas := []*replica{newReplica(), newReplica(), newReplica()}
		dealtWith := []map[string]bool{{}, {}, {}}
		published := map[string]bool{}
		for _, step := range rapid.SliceOfN(rapid.IntRange(0, 26), 0, 30).Draw(t, "steps") {
			i, j := step%3, step/3%3
			r := replicas[i]
			if step < 18 {
				r.pull(t, replicas[j])
			}
			for range step / 18 * j * 10 { // twice twenty overflow the log
				text := fmt.Sprint(len(published))
				published[text] = true
				r.say(t, text, MaxSize)
			}
			for _, text := range r.applied {
				dealtWith[i][text] = true
			}
			if r.missed > 0 {
				maps.Copy(dealtWith[i], published)
			}
			r.applied, r.missed = nil, 0
			for k, other := range replicas {
				if step < 18 && k == j && !r.Covers(other.Stamp()) {
					t.Fatal("a pull did not cover its source")
				}
				for _, e := range other.state.entries {
					if r.Covers(other.Stamp()) && !dealtWith[i][strings.TrimSpace(string(e.body))] {
						t.Fatalf("replica %d covers %d without notice %.5s", i, k, e.body)
					}
				}
			}
		}
		for _, pair := range [][2]int{{0, 1}, {0, 2}, {1, 0}, {2, 0}} {
			replicas[pair[0]].pull(t, replicas[pair[1]])
		}
		if replicas[0].Stamp() != replicas[1].Stamp() || replicas[0].Stamp() != replicas[2].Stamp() {
			t.Fatal("stamps did not converge")
		}
	})
}

func TestOnlyTheAbsentMissNotices(t *testing.T) {
	writer, present, absent := newReplica(), newReplica(), newReplica()
	for i := range maxBytes/MaxSize + 1 {
		writer.say(t, fmt.Sprint(i), MaxSize)
		present.pull(t, writer)
	}
	absent.pull(t, writer)
	writer.pull(t, absent)
	absent.pull(t, present)
	if got := [...]int{writer.missed, present.missed, absent.missed}; got != [...]int{0, 0, 1} {
		t.Errorf("calls of missed = %v, want only the absent replica's", got)
	}
}

func TestFullVectorStartsANewEra(t *testing.T) {
	old, late := newReplica(), newReplica()
	for origin := range uint64(maxOrigins) {
		old.state.applied[1<<32+origin] = 1
	}
	old.say(t, "last", 0)
	late.say(t, "unseen", 0)
	late.pull(t, old)
	old.pull(t, late)
	if old.missed != 1 || late.missed != 1 || old.Stamp() != late.Stamp() || !slices.Contains(old.applied, "unseen") {
		t.Errorf("missed %d and %d times, applied %v", old.missed, late.missed, old.applied)
	}
}

func TestLateDiskGetsWhatItLacks(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "disk", "notices")
	venue, before := newReplica(), newReplica()
	venue.say(t, "old", 0)
	before.pull(t, venue)
	before.persist(t, filepath.Join(dir, "unmounted"))
	venue.say(t, "new", 0)

	after := newReplica()
	after.persist(t, path) // nothing to save yet
	after.pull(t, venue)
	if after.Persist(path) == nil {
		t.Error("saving into a missing folder passed")
	}
	if err := errors.Join(os.Mkdir(filepath.Dir(path), 0o700), os.Rename(filepath.Join(dir, "unmounted"), path)); err != nil {
		t.Fatal(err)
	}
	after.persist(t, path)
	after.persist(t, path)
	if want := []string{"old", "new", "new"}; !slices.Equal(after.applied, want) || after.Stamp() != venue.Stamp() {
		t.Errorf("applied %v, want %v", after.applied, want)
	}
}

func TestDamagedFileIsNotBelieved(t *testing.T) {
	path := filepath.Join(t.TempDir(), "notices")
	r := newReplica()
	r.say(t, "text", 0)
	r.persist(t, path)
	good, _ := os.ReadFile(path)
	if s, ok := load(path); !ok || s.stamp() != r.Stamp() {
		t.Fatal("the file does not hold the log")
	}
	for i := range good {
		flipped := slices.Clone(good)
		flipped[i] ^= 1
		for _, bad := range [][]byte{flipped, good[:i]} {
			if err := os.WriteFile(path, bad, 0o600); err != nil {
				t.Fatal(err)
			}
			if s, ok := load(path); ok || s.stamp() != 0 {
				t.Fatalf("%q was believed", bad)
			}
		}
	}
}

// Each restart finds one file damaged, so the one before must have mended the other.
func TestDamageToOneFileRepeatsNothing(t *testing.T) {
	path, venue := filepath.Join(t.TempDir(), "notices"), newReplica()
	venue.say(t, "old purge", 0)
	restart := func() *replica {
		r := newReplica()
		r.persist(t, path)
		r.pull(t, venue)
		r.persist(t, path)
		return r
	}
	restart()
	for how, damage := range map[string]func(string) error{
		"garbled": func(path string) error { return os.WriteFile(path, []byte(magic+"something else"), 0o600) },
		"emptied": func(path string) error { return os.Truncate(path, 0) },
		"deleted": os.Remove,
	} {
		for _, file := range []string{path, path + copySuffix, path} {
			if err := damage(file); err != nil {
				t.Fatal(err)
			}
			if r := restart(); len(r.applied) > 0 || r.missed > 0 {
				t.Errorf("with %s %s, %q was applied again", file, how, r.applied)
			}
		}
	}
	if err := errors.Join(os.Truncate(path, 1), os.Truncate(path+copySuffix, 1)); err != nil {
		t.Fatal(err)
	}
	if r := restart(); len(r.applied) != 1 {
		t.Errorf("with no record left, %q was applied; a purge must never be skipped", r.applied)
	}
}

// The checksum is made to fit, so that the bytes reach the parser behind it.
func FuzzFile(f *testing.F) {
	r := newReplica()
	r.say(f, "text", 0)
	f.Add([]byte(r.state.encode()))
	path := filepath.Join(f.TempDir(), "notices")
	f.Fuzz(func(t *testing.T, b []byte) {
		if err := os.WriteFile(path, append(wire.Message(magic).Uint32(crc32.ChecksumIEEE(b)), b...), 0o600); err != nil {
			t.Fatal(err)
		}
		stored, _ := load(path)
		r := newReplica()
		r.adopt(stored)
		r.say(t, "more", 0)
		if again, err := decode(r.state.encode()); err != nil || again.stamp() != r.Stamp() || len(r.applied) != 1 {
			t.Fatalf("%q was applied, and saving gives %v", r.applied, err)
		}
	})
}

func FuzzMerge(f *testing.F) {
	r := newReplica()
	r.say(f, "text", 0)
	f.Add([]byte(r.state.encode()))
	f.Fuzz(func(t *testing.T, b []byte) {
		r := newReplica()
		if r.Merge(b, 0) != nil {
			return
		}
		if again, err := decode(r.state.encode()); err != nil || again.stamp() != r.Stamp() {
			t.Fatalf("the state does not survive saving: %v", err)
		}
	})
}

func TestADiskThatHangsHoldsUpNoNotice(t *testing.T) {
	t.Parallel()
	l, path := New(1, func([]byte) {}, func() {}), filepath.Join(t.TempDir(), "notices")
	// Opening a pipe blocks until it has another end.
	if err := syscall.Mkfifo(path+".new", 0o600); err != nil {
		t.Fatal(err)
	}
	for range 2 {
		if err := l.Persist(path); !errors.Is(err, errHung) {
			t.Fatalf("Persist = %v", err)
		}
		if err := l.Publish([]byte("a")); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := os.ReadFile(path + ".new"); err != nil {
		t.Fatal(err)
	}
	<-l.stuck
	err := l.Persist(path)
	if stored, _ := load(path); err != nil || stored.stamp() != l.Stamp() {
		t.Errorf("once the disk answers: %v, and the stamp %x for %x", err, stored.stamp(), l.Stamp())
	}
}
