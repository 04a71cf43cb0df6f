package proxy

import (
	"cmp"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/url"
	"slices"
	"sync"
	"time"

	"meshcache/proxy/internal/credential"
	"meshcache/proxy/internal/mirror"
)

// certificateRecheck is how soon a replaced certificate file is in use.
const certificateRecheck = 2 * time.Second

// chainRecheck is how soon an issuer's expiry is noticed. Its signatures are dear on MIPS.
const chainRecheck = 10 * time.Minute

// A Site is a set of the organiser's own HTTPS hosts.
type Site struct {
	Name              string
	Hosts             []string // in lower case
	Origin            *url.URL // scheme and host; nil for each host itself
	CertFile, KeyFile string
	// Mirror, if it is one of the [MirrorKinds], says that Origin is such a
	// registry. Origin may then have a path.
	Mirror string
	// PrivateCA says that visitors have installed the certificate's authority.
	PrivateCA bool
	// ServeStale serves what must be revalidated while the origin cannot be reached.
	ServeStale bool
}

// A SiteStatus says whether a site is being cached.
type SiteStatus struct {
	Name    string
	Hosts   []string
	Expires time.Time // zero without a readable certificate
	Problem string    // why it passes through uncached; "" if it does not
	Warning string    // why browsers would refuse a certificate that is in use, and what to do
}

type site struct {
	Site
	proxy  *Proxy
	mirror *mirror.Mirror // or nil

	mu          sync.Mutex
	checked     time.Time
	digest      [sha256.Size]byte // of the files that certificate came from
	certificate *tls.Certificate
	problem     string
	ticketKey   [32]byte
	slowKey     bool

	judging  sync.Mutex
	judged   *tls.Certificate // that the warning is about
	judgedAt time.Time
	warning  string

	origin originWatch
}

func (s *settings) siteOf(host string) *site {
	for _, site := range s.sites {
		if site.serves(host) {
			return site
		}
	}
	return nil
}

func (s *settings) hasMirrors() bool {
	return slices.ContainsFunc(s.sites, func(site *site) bool { return site.mirror != nil })
}

func (s *site) serves(host string) bool { return slices.Contains(s.Hosts, host) }

func (s *site) status() SiteStatus {
	certificate, problem := s.current()
	status := SiteStatus{Name: s.Name, Hosts: s.Hosts, Problem: cmp.Or(problem, s.origin.problem())}
	if certificate != nil {
		status.Expires = certificate.Leaf.NotAfter
	}
	if problem == "" {
		status.Warning = s.currentWarning(certificate)
	}
	return status
}

// currentWarning keeps no handshake waiting while it checks a chain.
func (s *site) currentWarning(certificate *tls.Certificate) string {
	s.judging.Lock()
	defer s.judging.Unlock()
	if certificate != s.judged || time.Since(s.judgedAt) > chainRecheck {
		now, _ := s.proxy.clock.Date()
		s.judged, s.judgedAt, s.warning = certificate, time.Now(), s.objection(certificate, now)
	}
	return s.warning
}

// Check reads the site's files, and returns the status that they would give it.
func (s Site) Check() SiteStatus {
	status := SiteStatus{Name: s.Name, Hosts: s.Hosts}
	chain, key, err := s.readFiles()
	var pair *tls.Certificate
	if err == nil {
		pair, err = credential.Parse(chain, key)
	}
	if err == nil {
		status.Expires, err = pair.Leaf.NotAfter, s.checkLeaf(pair.Leaf, time.Now(), true)
	}
	if err != nil {
		status.Problem = err.Error()
	} else {
		status.Warning = s.objection(pair, time.Now())
	}
	return status
}

func (s *Site) objection(pair *tls.Certificate, now time.Time) string {
	if err := (credential.Browser{PrivateCA: s.PrivateCA}).Objection(pair, now); err != nil {
		return err.Error()
	}
	return ""
}

func (s *Site) readFiles() (chain, key credential.File, err error) {
	if chain, err = credential.Read(s.CertFile); err == nil {
		key, err = credential.Read(s.KeyFile)
	}
	return chain, key, err
}

// current returns the certificate, which must not be used if there is a problem.
func (s *site) current() (_ *tls.Certificate, problem string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.checked.IsZero() && time.Since(s.checked) < certificateRecheck {
		return s.certificate, s.problem
	}
	former := s.problem
	s.checked, s.problem = time.Now(), ""
	if err := s.reload(); err != nil {
		s.problem = err.Error()
	}
	if s.problem != former && s.problem != "" {
		s.proxy.log.Warn("a site passes through uncached", "site", s.Name, "reason", s.problem)
	}
	return s.certificate, s.problem
}

func (s *site) reload() error {
	chain, key, err := s.readFiles()
	if err != nil {
		s.certificate = nil
		return err
	}
	// Checking an RSA key takes a MIPS core a noticeable time.
	if digest := sha256.Sum256(slices.Concat(chain.Content, key.Content)); digest != s.digest || s.certificate == nil {
		pair, err := credential.Parse(chain, key)
		if err != nil {
			s.certificate = nil
			return err
		}
		s.certificate, s.digest, s.ticketKey, s.slowKey = pair, digest, ticketKeyOf(pair), signsSlowly(pair)
	}
	now, confirmed := s.proxy.clock.Date()
	return s.checkLeaf(s.certificate.Leaf, now, confirmed)
}

func (s *Site) checkLeaf(leaf *x509.Certificate, now time.Time, confirmed bool) error {
	switch {
	case now.After(leaf.NotAfter):
		return fmt.Errorf("%s expired on %s", s.CertFile, leaf.NotAfter.Format(time.DateOnly))
	case confirmed && now.Before(leaf.NotBefore): // an unset clock is behind, and no reason
		return fmt.Errorf("%s is not valid before %s", s.CertFile, leaf.NotBefore.Format(time.DateTime))
	}
	for _, host := range s.Hosts {
		if leaf.VerifyHostname(host) != nil {
			return fmt.Errorf("%s does not cover %s", s.CertFile, host)
		}
	}
	return nil
}
