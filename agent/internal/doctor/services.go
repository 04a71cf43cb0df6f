package doctor

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"meshcache/agent/internal/api"
	"meshcache/agent/internal/config"
	"meshcache/agent/internal/health"
	"meshcache/agent/internal/words"
)

const (
	// weakLink is the cost at which a link takes three times the airtime of a good one.
	weakLink = 3
	minToken = 12
)

func (p *patient) checkStorage() Findings {
	if p.status != nil {
		s := p.status.Store
		findings := p.reported(api.PartStorage)
		if wanted := p.config.DiskSize; s.OnDisk && s.Note == "" && s.Limit < wanted/2 {
			findings = append(findings, warn(fmt.Sprintf("%s has room for %s, and disk_size is %s.", s.Dir, words.Bytes(s.Limit), words.Bytes(wanted)),
				"Free some space, use a larger disk, or lower disk_size.")...)
		}
		return findings.or(ok(fmt.Sprintf("%s holds %s of %s.", s.Dir, words.Bytes(s.Bytes), words.Bytes(s.Limit))))
	}
	dir := p.config.CacheDir
	if dir == "" || dir == config.Auto {
		return noAgent
	}
	existing := dir
	info, err := os.Stat(existing)
	for ; os.IsNotExist(err) && existing != "/"; info, err = os.Stat(existing) {
		existing = filepath.Dir(existing)
	}
	if err == nil && !info.IsDir() {
		err = unix.ENOTDIR
	} else if err == nil {
		err = unix.Access(existing, unix.W_OK)
	}
	if err != nil {
		return fail(fmt.Sprintf("%s cannot be written: %v.", dir, err), "Mount the disk for writing, or set option cache_dir to another folder.")
	}
	return ok(dir + " can be written.")
}

func (p *patient) checkNeighbours() Findings {
	switch {
	case p.config.Mesh == nil:
		return skip("There is no mesh key, so this AP caches alone.")
	case p.status == nil:
		return noAgent
	}
	m, findings := p.status.Mesh, p.reported(api.PartMesh, api.PartNeighbour, api.PartDrift)
	switch alone := m.Problem == "" && len(m.Members) == 1 && len(m.Down) == 0; {
	case alone && m.Rejected > 0:
		findings = append(findings, fail("No other AP is in the mesh, and "+words.Count(m.Rejected, "packet")+" came with another key.",
			"Give every AP the same option key in section mesh.")...)
	case alone:
		findings = append(findings, warn("No other AP has been found.",
			"Give the others the same key and port, let that port through the firewall for TCP and UDP, and on a routed network add list peer.")...)
	}
	names := map[string]string{}
	for _, n := range p.venue.Nodes {
		names[n.ID] = n.Name
	}
	for _, l := range p.venue.Links {
		if l.Cost >= weakLink {
			findings = append(findings, warn(fmt.Sprintf("The link between %s and %s is weak: it takes %.1f times the airtime of a good one.", names[l.From], names[l.To], l.Cost),
				"Move them closer, clear the line of sight, or put an AP between them.")...)
		}
	}
	return findings.or(ok(words.Count(len(m.Members), "AP") + " are in the mesh."))
}

func (p *patient) checkSites() (findings Findings) {
	if p.status == nil {
		for _, site := range p.config.Sites {
			const mend = "Put a valid certificate and its key in place."
			if status := site.Check(); status.Problem != "" {
				findings = append(findings, fail(fmt.Sprintf("The certificate of %s cannot be used: %s.", site.Name, status.Problem), mend)...)
			} else if status.Warning != "" {
				findings = append(findings, warn(health.Refused(site.Name, status.Warning), mend)...)
			} else {
				findings = append(findings, noAgent...)
			}
		}
		return slices.Compact(findings)
	}
	findings = p.reported(api.PartSite)
	for _, site := range p.status.Sites {
		if site.Problem == "" && site.Warning == "" {
			findings = append(findings, ok(fmt.Sprintf("%s is cached, with a certificate until %s.", site.Name, site.Expires.Format(time.DateOnly)))...)
		}
	}
	return findings
}

func (p *patient) checkNDN() Findings {
	switch {
	case p.config.NDN == nil:
		return nil
	case p.status == nil:
		return noAgent
	case p.status.NDN == nil:
		return p.reported(api.PartNDN).or(warn("The forwarder is not running.", "Reload the agent."))
	}
	return ok(fmt.Sprintf("The forwarder listens on %s, with %s.", p.status.NDN.Socket, words.Count(len(p.status.NDN.Faces), "face")))
}

func (p *patient) checkAccess() Findings {
	const makeToken = "Set option admin_token to what this prints: head -c 32 /dev/urandom | sha256sum | cut -c 1-24"
	address, token, findings := p.config.StatusListen, p.config.AdminToken, p.reported(api.PartAccessLog)
	switch {
	case !address.IsValid():
		return append(findings, ok("The status page is off.")...)
	case address.Addr().IsLoopback():
		return append(findings, ok("The status page is for this machine only.")...)
	case token == "":
		return append(findings, warn("The status page faces the network, but nobody can log in without a token.", makeToken)...)
	case len(token) < minToken:
		return append(findings, warn("The status page faces the network, and its token is short.", makeToken)...)
	}
	return append(findings, ok("The status page asks others for the token.")...)
}
