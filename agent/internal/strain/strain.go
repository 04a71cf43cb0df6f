// Package strain notices when the kernel turns visitors away before the agent
// can see them: at the firewall, at a table that is full, or at an interface
// that is down.
package strain

import (
	"net"
	"slices"
	"time"

	"meshcache/agent/internal/api"
)

const (
	// memory keeps a burst in the status until somebody can have looked.
	memory = 5 * time.Minute
	// fewSYNs may seem stopped only because they were passing as they were counted.
	fewSYNs = 4
)

// A Watch remembers what went wrong lately. The zero Watch is ready, for one goroutine.
type Watch struct {
	noticed     uint64 // the stopped SYNs, when they last were news
	lastStopped time.Time
	lastFull    map[string]time.Time
}

// Note takes a look's figures, and adds what they and the recent ones mean.
func (w *Watch) Note(look api.Kernel, now time.Time) api.Kernel {
	lately := func(then time.Time) bool { return !then.IsZero() && now.Sub(then) < memory }
	if look.DroppedSYNs > w.noticed+fewSYNs {
		w.noticed, w.lastStopped = look.DroppedSYNs, now
	}
	look.Dropping = lately(w.lastStopped)
	if w.lastFull == nil {
		w.lastFull = map[string]time.Time{}
	}
	for i, t := range look.Tables {
		if IsFull(t) {
			w.lastFull[t.Name] = now
		}
		look.Tables[i].Full = lately(w.lastFull[t.Name])
	}
	return look
}

// Down returns those of the named interfaces that are switched off. One with no
// carrier, such as a socket with no cable, counts only if no other is of use.
func Down(names []string, all []net.Interface) []string {
	off, idle, anyRuns := []string{}, []string{}, false
	for _, i := range all {
		switch {
		case !slices.Contains(names, i.Name):
		case i.Flags&net.FlagUp == 0:
			off = append(off, i.Name)
		case i.Flags&net.FlagRunning == 0:
			idle = append(idle, i.Name)
		default:
			anyRuns = true
		}
	}
	if anyRuns {
		return off
	}
	return append(off, idle...)
}
