//go:build system

// Package hall checks that a venue is never worse off with the agents than
// without. Each scene is played in two venues side by side, one of each kind.
package hall

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

func TestMain(m *testing.M) {
	// Scenes mostly wait for their links, so more of them fit than there are cores.
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// A scene is what happens in a hall. It must make the same requests in the same
// order whether or not there are agents.
type scene func(*hall)

// play fails if a request succeeds only without the agents.
func play(t *testing.T, s scene, options ...option) {
	t.Parallel()
	var with, without *outcomes
	var both sync.WaitGroup
	both.Go(func() { t.Run("direct", func(t *testing.T) { without = perform(t, s, false, options) }) })
	both.Go(func() { t.Run("agents", func(t *testing.T) { with = perform(t, s, true, options) }) })
	both.Wait()
	if with == nil || without == nil {
		return // that half has failed, or -run has left it out
	}
	for _, complaint := range compare(with, without) {
		t.Error(complaint)
	}
	if t.Failed() {
		t.Log(with.logs)
	}
}

func perform(t testing.TB, s scene, agents bool, options []option) *outcomes {
	h := newHall(t, agents, options)
	defer h.wait() // also when the scene gives up
	s(h)
	h.wait()
	h.outcomes.logs = h.logs()
	return &h.outcomes
}

// outcomes are those of one hall's requests.
type outcomes struct {
	mu     sync.Mutex
	byName map[string]*outcome
	logs   string // of the agents
}

type outcome struct {
	err  error
	took time.Duration
}

// begin numbers a name that has been used before.
func (o *outcomes) begin(name string) *outcome {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.byName == nil {
		o.byName = map[string]*outcome{}
	}
	unique := name
	for n := 2; o.byName[unique] != nil; n++ {
		unique = fmt.Sprintf("%s (%d)", name, n)
	}
	o.byName[unique] = new(outcome)
	return o.byName[unique]
}

func compare(with, without *outcomes) (complaints []string) {
	succeeded := 0
	for _, name := range slices.Sorted(maps.Keys(without.byName)) {
		direct, ours := without.byName[name], with.byName[name]
		if direct.err == nil {
			succeeded++
		}
		if ours == nil {
			complaints = append(complaints, name+": was not asked for with the agents")
		} else if _, wrong := errors.AsType[*rig.WrongByte](ours.err); wrong || ours.err != nil && direct.err == nil {
			complaints = append(complaints, fmt.Sprintf("%s: failed with the agents after %v: %v; direct gave %v after %v",
				name, ours.took.Round(time.Millisecond), ours.err, direct.err, direct.took.Round(time.Millisecond)))
		}
	}
	if succeeded == 0 {
		complaints = append(complaints, "no request succeeded without the agents, so the scene shows nothing")
	}
	return complaints
}

func TestOnlyWhatIsWorseWithTheAgentsIsAComplaint(t *testing.T) {
	cut, wrong := errors.New("cut"), &rig.WrongByte{}
	for _, c := range []struct {
		with, without []error
		complaints    int
	}{
		{[]error{nil, nil, cut}, []error{nil, cut, cut}, 0},
		{[]error{nil, cut}, []error{nil, nil}, 1},
		{[]error{nil, wrong}, []error{nil, cut}, 1},
		{[]error{nil}, []error{nil, nil}, 1},
		{[]error{cut}, []error{cut}, 1},
	} {
		record := func(errs []error) *outcomes {
			o := new(outcomes)
			for _, err := range errs {
				o.begin("request").err = err
			}
			return o
		}
		if got := compare(record(c.with), record(c.without)); len(got) != c.complaints {
			t.Errorf("%v beside %v: got %q", c.with, c.without, got)
		}
	}
}
