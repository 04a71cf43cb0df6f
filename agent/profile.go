package agent

import (
	"context"
	"encoding/json"
	"errors"
	"hash/crc32"
	"io"
	"maps"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/config"
	"meshcache/mesh"
)

const (
	// noProfileYet is a sum that no profile has. Zero would pass for an earlier version.
	noProfileYet = 1

	maxProfile     = 4 << 10
	maxCertificate = 256 << 10
	profileWait    = time.Second
)

func (a *agent) profile(s *api.Status) api.Profile {
	c := a.config.Load()
	var certificates []string
	for _, site := range c.Sites {
		certificates = append(certificates, certificateText(site.CertFile))
	}
	slices.Sort(certificates)
	p := api.Profile{Version: s.Version, Rules: c.Sums.Rules, Sites: c.Sums.Sites, Certificates: config.ShortSum(certificates)}
	for _, site := range s.Sites {
		if !site.Expires.IsZero() && (p.Expires.IsZero() || site.Expires.Before(p.Expires)) {
			p.Expires = site.Expires
		}
	}
	return p
}

// certificateText is the same whatever the file's line ends, and "" if it cannot be read.
func certificateText(path string) string {
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer file.Close()
	text, _ := io.ReadAll(io.LimitReader(file, maxCertificate))
	return strings.Join(strings.Fields(strings.TrimPrefix(string(text), "\ufeff")), "")
}

func profileSum(p api.Profile) uint64 {
	encoded, _ := json.Marshal(p)
	return uint64(max(crc32.ChecksumIEEE(encoded), noProfileYet+1))
}

func (a *agent) tellProfile(w io.Writer) error {
	p := a.operator.profile.Load()
	if p == nil {
		return errors.New("this agent is still starting")
	}
	return json.NewEncoder(w).Encode(p)
}

// profiles are those of the other APs. A summary has no room for one, and only
// says when to ask for it again.
type profiles struct {
	mu    sync.Mutex
	known map[mesh.ID]*heardProfile
}

type heardProfile struct {
	api.Profile
	sum    uint64        // in the summary that led to it
	asking chan struct{} // closed, and then nil, when the answer is in
}

// of waits a little for those that have changed. An answer that is late is there for the next call.
func (p *profiles) of(ctx context.Context, link *meshLink, members []mesh.Member) map[mesh.ID]api.Profile {
	ctx, cancel := context.WithTimeout(ctx, profileWait)
	defer cancel()
	for _, answered := range p.refresh(link, members) {
		select {
		case <-answered:
		case <-ctx.Done():
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	all := map[mesh.ID]api.Profile{}
	for id, heard := range p.known {
		all[id] = heard.Profile
	}
	return all
}

func (p *profiles) refresh(link *meshLink, members []mesh.Member) (awaited []chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.known == nil {
		p.known = map[mesh.ID]*heardProfile{}
	}
	maps.DeleteFunc(p.known, func(id mesh.ID, _ *heardProfile) bool {
		return !slices.ContainsFunc(members, func(m mesh.Member) bool { return m.ID == id })
	})
	for _, m := range members {
		s, answered := decodeSummary(m.Summary)
		if !answered || m.ID == link.node.ID() {
			continue
		}
		if p.known[m.ID] == nil {
			p.known[m.ID] = new(heardProfile)
		}
		switch heard := p.known[m.ID]; {
		case s.profile == 0:
			heard.Version = api.EarlierVersion
		case m.Up && s.profile != heard.sum:
			if heard.asking == nil {
				heard.asking = make(chan struct{})
				go p.ask(link, m.ID, s.profile, heard)
			}
			awaited = append(awaited, heard.asking)
		}
	}
	return awaited
}

// ask needs no context, since a conference ends when it stalls or the mesh closes.
func (p *profiles) ask(link *meshLink, id mesh.ID, sum uint64, heard *heardProfile) {
	var profile api.Profile
	err := link.confer(context.Background(), id, profileTopic, func(conn net.Conn) error {
		return json.NewDecoder(io.LimitReader(conn, maxProfile)).Decode(&profile)
	})
	p.mu.Lock()
	defer p.mu.Unlock()
	if err == nil {
		heard.Profile, heard.sum = profile, sum
	}
	close(heard.asking)
	heard.asking = nil
}
