package fleet

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
)

// A rollout takes one change to many APs.
type rollout struct {
	// kind groups APs that should fare alike. One of each kind goes first, alone.
	kind   func(*ap) string
	change func(context.Context, *ap) (outcome string, err error)
	// cautious stops at any failure. Otherwise only one that went first can stop it.
	cautious bool
}

// roll lets the APs that are under way finish, even once it has been stopped.
func (r *run) roll(ctx context.Context, aps []*ap, plan rollout) error {
	// The gateway carries everybody's traffic, so it comes last.
	gateway := withPort(r.gatewayAddress(), r.Port)
	var first, rest []*ap
	for _, last := range []bool{false, true} {
		for _, a := range aps {
			switch {
			case last != (a.address == gateway):
			case slices.ContainsFunc(first, func(b *ap) bool { return plan.kind(a) == plan.kind(b) }):
				rest = append(rest, a)
			default:
				first = append(first, a)
			}
		}
	}
	var (
		mu              sync.Mutex
		done            int
		stopped         bool
		failed, untried []*ap
	)
	take := func(a *ap) {
		mu.Lock()
		skip := stopped || ctx.Err() != nil
		if skip {
			untried = append(untried, a)
		}
		mu.Unlock()
		if skip {
			return
		}
		goesFirst := slices.Contains(first, a)
		if goesFirst {
			r.say(fmt.Sprintf("Trying %s first.", a))
		}
		outcome, err := plan.change(ctx, a)
		mu.Lock()
		defer mu.Unlock()
		if done++; err != nil {
			outcome, failed, stopped = "FAILED: "+err.Error(), append(failed, a), stopped || goesFirst || plan.cautious
		}
		r.say(fmt.Sprintf("[%d/%d] %s: %s", done, len(aps), a, outcome))
		if a.status != nil {
			r.roster.note(a.address, a.key, a.name())
		}
	}
	inParallel(first, 1, take)
	inParallel(rest, r.Parallel, take)

	sortByName(failed)
	sortByName(untried)
	err := r.roster.save()
	if len(failed) > 0 {
		err = errors.Join(err, fmt.Errorf("it failed on %s", labels(failed)))
	}
	if len(untried) > 0 {
		err = errors.Join(err, fmt.Errorf("stopped before %s", labels(untried)))
	}
	return err
}

// showGrouped prints each text once, under the APs that it is true of.
func (r *run) showGrouped(aps []*ap, textOf func(*ap) string) {
	var texts []string
	groups := map[string][]*ap{}
	for _, a := range aps {
		text := textOf(a)
		if groups[text] == nil {
			texts = append(texts, text)
		}
		groups[text] = append(groups[text], a)
	}
	for _, text := range texts {
		if group := groups[text]; len(group) == len(r.aps) && len(group) > 1 {
			r.say(fmt.Sprintf("On all %d APs:\n%s", len(group), text))
		} else {
			r.say(fmt.Sprintf("On %s:\n%s", labels(group), text))
		}
	}
}
