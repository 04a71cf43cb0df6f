package fleet

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

// guardMargin is how much longer than the laptop's patience an AP waits for its verdict.
const guardMargin = 10 * time.Second

// Apply gives every AP the config, and the files that it names.
func (v Venue) Apply(ctx context.Context) error {
	r, err := v.begin()
	if err != nil {
		return err
	}
	b, err := r.readBundle()
	if err != nil {
		return err
	}
	if err := r.survey(ctx, true); err != nil || len(r.aps) == 0 {
		return r.end(err)
	}
	return r.end(r.apply(ctx, b))
}

func (r *run) apply(ctx context.Context, b *bundle) error {
	if err := b.forMany(); err != nil && len(r.aps)+len(r.absent) > 1 {
		return err
	}
	lacking, err := r.findLacking(ctx, b)
	if err != nil {
		return err
	}
	// No AP may give up a former mesh key while another still depends on it.
	bridge := len(r.absent) > 0 || slices.ContainsFunc(r.aps, func(a *ap) bool { return meshKey(a.config) != meshKey(b.config) })
	first, second := step{}, step{}
	for _, a := range r.aps {
		config := b.config
		if bridge {
			config, err = bridging(b.config, a.config)
			if err != nil {
				return err
			}
		}
		if files := lacking[a]; len(files) > 0 || !a.runs(config) {
			files[configPath], first[a] = []byte(config), files
		}
		if config != b.config {
			second[a] = tree{configPath: []byte(b.config)}
		}
	}
	if len(first) > 0 {
		if err := r.check(ctx, b, first); err != nil {
			return err
		}
		r.show(b, first, len(second) > 0)
		if proceed, err := r.mayChange(); !proceed {
			return err
		}
		if err := r.take(ctx, first); err != nil {
			return err
		}
	}
	switch {
	case len(second) > 0 && len(r.absent) > 0:
		r.say("The former mesh key is still honoured, for the APs that are away. Run this again when they are back,\n" +
			"or put @revoked before their lines in " + r.roster.path + " if they are lost.")
		return nil
	case len(second) > 0:
		r.say("Every AP has the new mesh key. Now each gives up the former one.")
		if err := r.take(ctx, second); err != nil {
			return err
		}
	}
	r.say(fmt.Sprintf("Up to date: %s, of which %d changed.", count(len(r.aps), "AP"), len(first)))
	return nil
}

// A step is the files that each AP is to get. They always include the config.
type step map[*ap]tree

func (r *run) apsOf(s step) []*ap {
	return slices.DeleteFunc(slices.Clone(r.aps), func(a *ap) bool { return s[a] == nil })
}

func sum(content []byte) string { return fmt.Sprintf("%x", sha256.Sum256(content)) }

// runs reports whether the AP has a config, and has it in force.
func (a *ap) runs(config string) bool {
	s := a.status
	return a.config == config && s != nil && s.ReloadError == "" && (s.ConfigSum == "" || s.ConfigSum == sum([]byte(config)))
}

// findLacking returns the bundle's files that each AP does not have. An AP that
// stops answering is absent from then on.
func (r *run) findLacking(ctx context.Context, b *bundle) (map[*ap]tree, error) {
	var (
		mu      sync.Mutex
		lacking = map[*ap]tree{}
		paths   = b.files.paths()
		command string
	)
	for _, path := range paths {
		command += fmt.Sprintf("{ sha256sum <%s; } 2>/dev/null || echo none\n", quote(path))
	}
	inParallel(r.aps, maxVisits, func(a *ap) {
		answer, err := a.ask(ctx, command+"true")
		files := maps.Clone(b.files)
		for i, line := range strings.Split(answer, "\n") {
			if i < len(paths) && strings.HasPrefix(line, sum(files[paths[i]])) {
				delete(files, paths[i])
			}
		}
		mu.Lock()
		defer mu.Unlock()
		if err != nil {
			r.absent = append(r.absent, absence{a.String(), err.Error()})
		} else {
			lacking[a] = files
		}
	})
	r.aps = slices.DeleteFunc(r.aps, func(a *ap) bool { return lacking[a] == nil })
	return lacking, ctx.Err()
}

// check has every AP judge its config, since their versions may differ.
func (r *run) check(ctx context.Context, b *bundle, s step) error {
	var (
		mu       sync.Mutex
		refusing []*ap
		reasons  = map[*ap]string{}
	)
	inParallel(r.apsOf(s), maxVisits, func(a *ap) {
		// The copy that is judged names the new files where they are for now.
		j, files := newJob(), maps.Clone(s[a])
		var there, back []string
		for _, path := range files.paths() {
			there, back = append(there, path, j.staged(path)), append(back, j.staged(path), path)
		}
		files[configPath] = []byte(strings.NewReplacer(there...).Replace(b.config))
		if err := j.run(ctx, a, files, "check"); err != nil {
			mu.Lock()
			defer mu.Unlock()
			reasons[a] = strings.NewReplacer(append([]string{"; " + j.staged(configPath), "\n  " + r.Config, j.staged(configPath), r.Config}, back...)...).Replace(err.Error())
		}
	})
	for _, a := range r.aps {
		if reasons[a] != "" {
			refusing = append(refusing, a)
		}
	}
	if len(refusing) == 0 {
		return nil
	}
	r.showGrouped(refusing, func(a *ap) string { return "  " + reasons[a] })
	return errors.New("the config did not pass the check, and nothing was changed")
}

func (r *run) show(b *bundle, s step, twoSteps bool) {
	r.showGrouped(r.apsOf(s), func(a *ap) string {
		lines := differences(a.config, b.config)
		for _, path := range s[a].paths() {
			if path != configPath {
				lines = append(lines, "> "+path+", "+b.about[path])
			}
		}
		if lines == nil {
			lines = []string{"the config is there, and is put in force"}
		}
		return "  " + strings.Join(lines, "\n  ")
	})
	for _, path := range slices.Compact(slices.Sorted(slices.Values(b.unfound))) {
		r.say(fmt.Sprintf("Nothing beside %s is meant for %s, so each AP keeps what it has.", r.Config, path))
	}
	if twoSteps {
		r.say("The mesh key changes in two steps: the former one is honoured until every AP has the new one.")
	}
}

func (r *run) take(ctx context.Context, s step) error {
	return r.roll(ctx, r.apsOf(s), rollout{
		kind:   func(*ap) string { return "" },
		change: func(ctx context.Context, a *ap) (string, error) { return "done", r.try(ctx, a, s[a]) },
	})
}

// try puts files on trial, and tells the AP to keep them once it has proved healthy.
func (r *run) try(ctx context.Context, a *ap, files tree) error {
	limit := r.Patience + guardMargin
	unconfirmed := func(cause error) error {
		return fmt.Errorf("%w; unless it has heard otherwise, it goes back by itself within %v", cause, limit)
	}
	before, err := a.askStatus(ctx) // the survey's may be minutes old
	if _, notRunning := errors.AsType[refusal](err); err != nil && !notRunning {
		return err
	}
	j := newJob()
	if err := j.run(ctx, a, files, "try", fmt.Sprint(int(limit.Seconds()))); err != nil {
		if _, refused := errors.AsType[refusal](err); refused {
			return fmt.Errorf("%w; it is as it was", err)
		}
		return unconfirmed(err)
	}
	flaw := (&proof{before: before, configSum: sum(files[configPath])}).await(ctx, a, r.Patience)
	verdict := "keep"
	if flaw != nil {
		verdict = "undo"
	}
	// The lock is free once the AP has acted on the verdict, be it this one or its own.
	answer, err := a.ask(ctx, fmt.Sprintf("ln -s %s %s/verdict 2>/dev/null && echo heard; flock %s true", verdict, j.dir, lockPath))
	switch {
	case err != nil && flaw != nil:
		return unconfirmed(flaw)
	case err != nil:
		return unconfirmed(err)
	case flaw != nil:
		return fmt.Errorf("%s; it has gone back", strings.TrimSuffix(strings.TrimSpace(flaw.Error()), "."))
	case answer == "":
		return errors.New("it was confirmed too late, and has gone back; try a longer -patience")
	}
	a.config = string(files[configPath])
	return nil
}
