package agent

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"sync"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/refs"
	"meshcache/mesh"
)

const (
	maxPurgeBody = 64 << 10
	// confirmTime is how long a purge waits to hear that the others have done it.
	confirmTime     = 3 * time.Second
	confirmInterval = 100 * time.Millisecond
)

// A purge travels as a notice: a version byte, a scope byte, and the text.
type purge struct {
	scope byte
	text  string
}

const (
	noticeVersion = 1
	// Versions from firstHarmless on are kept for notices that purge nothing.
	firstHarmless = 0x80

	scopeURL    = 'u'
	scopePrefix = 'p'
)

var purgeEverything = purge{scopePrefix, ""}

// encode widens a purge that is too long for a notice to a prefix that fits.
func (p purge) encode() []byte {
	if room := mesh.MaxNotice - 2; len(p.text) > room {
		p = purge{scopePrefix, p.text[:room]}
	}
	return append([]byte{noticeVersion, p.scope}, p.text...)
}

// decodePurge takes what a newer version sent for the most that it could mean.
func decodePurge(notice []byte) purge {
	if len(notice) < 2 || notice[0] != noticeVersion || notice[1] != scopeURL && notice[1] != scopePrefix {
		return purgeEverything
	}
	return purge{notice[1], string(notice[2:])}
}

func parsePurge(request api.Purge) (purge, error) {
	url, prefix := strings.TrimSpace(request.URL), strings.TrimSpace(request.Prefix)
	switch {
	case url != "" && prefix == "" && !request.All:
		return purge{scopeURL, url}, nil
	case url == "" && prefix != "" && !request.All:
		return purge{scopePrefix, prefix}, nil
	case url == "" && prefix == "" && request.All:
		return purgeEverything, nil
	}
	return purge{}, errors.New(`send exactly one of {"url": "..."}, {"prefix": "..."} and {"all": true}`)
}

func (a *agent) purgeHere(p purge) (int, error) {
	remove := a.proxy.Purge
	if p.scope == scopePrefix {
		remove = a.proxy.PurgePrefix
	}
	sent := refs.AsSent(p.text)
	removed, err := remove(sent)
	if err == nil && sent != p.text {
		unescaped, _ := remove(p.text) // some clients send it so; with a space, none can
		removed += unescaped
	}
	return removed, err
}

func (a *agent) applyNotice(notice []byte) {
	if len(notice) > 0 && notice[0] >= firstHarmless {
		return
	}
	if _, err := a.purgeHere(decodePurge(notice)); err != nil {
		a.log.Warn("a purge from the mesh is not understood, so everything is purged", "reason", err)
		a.missedNotices()
	}
}

func (a *agent) missedNotices() { _, _ = a.purgeHere(purgeEverything) }

func (a *agent) servePurge(w http.ResponseWriter, r *http.Request) {
	request, ok := api.Receive[api.Purge](w, r, maxPurgeBody)
	if !ok {
		return
	}
	result := api.Purged{Pending: []string{}}
	p, err := parsePurge(request)
	if err == nil {
		result.Objects, err = a.purgeEveryDisk(p) // first, so that only a valid one is published
	}
	if err != nil {
		api.Fail(w, http.StatusBadRequest, err.Error())
		return
	}
	a.log.Info("purged", "url", request.URL, "prefix", request.Prefix, "all", request.All, "objects", result.Objects)
	if link := a.mesh.Load(); link != nil {
		if err := link.node.Publish(p.encode()); err != nil {
			api.Fail(w, http.StatusInternalServerError, "purged here, but not on the other APs: "+err.Error())
			return
		}
		result.Confirmed, result.Pending = link.confirmPurges(r.Context())
	}
	api.Reply(w, result)
}

// confirmPurges waits until the members that are up have every notice that this
// node has, so that a script may fetch through any of them next.
func (m *meshLink) confirmPurges(ctx context.Context) (confirmed int, pending []string) {
	ctx, cancel := context.WithTimeout(ctx, confirmTime)
	defer cancel()
	stamps := map[uint64]bool{} // each that this node has had since includes the purge
	for {
		stamps[m.node.Stamp()] = true
		confirmed, pending = 0, []string{}
		waiting := false
		for _, member := range m.node.Poll(ctx) {
			switch s, known := decodeSummary(member.Summary); {
			case member.ID == m.node.ID():
			case known && stamps[s.stamp]:
				confirmed++
			default:
				pending, waiting = append(pending, member.Name), waiting || member.Up
			}
		}
		if !waiting {
			return confirmed, pending
		}
		select {
		case <-ctx.Done():
			return confirmed, pending
		case <-time.After(confirmInterval):
		}
	}
}

const maxOwedPurges = 256

// owedPurges were made on the RAM fallback, and are repeated when the real
// storage is back.
type owedPurges struct {
	mu   sync.Mutex // held while the store moves, so that no purge falls between
	list []purge
}

func (a *agent) purgeEveryDisk(p purge) (int, error) {
	o := &a.owed
	o.mu.Lock()
	defer o.mu.Unlock()
	removed, err := a.purgeHere(p)
	// The mesh repeats its notices by itself, and never has to widen them.
	if err == nil && a.storage.current().Fallback && a.mesh.Load() == nil {
		o.list = append(o.list, p)
		if len(o.list) > maxOwedPurges {
			o.list = []purge{purgeEverything}
		}
	}
	return removed, err
}
