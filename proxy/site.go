package proxy

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"os"
	"slices"
	"sync"
	"time"
)

// certificateRecheck is how soon a replaced certificate file is in use.
const certificateRecheck = 2 * time.Second

// A Site is a set of the organiser's own HTTPS hosts.
type Site struct {
	Name              string
	Hosts             []string // in lower case
	Origin            *url.URL // scheme and host; nil for each host itself
	CertFile, KeyFile string
}

// A SiteStatus says whether a site is being cached.
type SiteStatus struct {
	Name    string
	Hosts   []string
	Expires time.Time // zero without a readable certificate
	Problem string    // why it passes through uncached; "" if it does not
}

type site struct {
	Site
	proxy *Proxy

	mu          sync.Mutex
	checked     time.Time
	digest      [sha256.Size]byte // of the files that certificate came from
	certificate *tls.Certificate
	problem     string
	ticketKey   [32]byte
	slowKey     bool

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

func (s *site) serves(host string) bool { return slices.Contains(s.Hosts, host) }

func (s *site) status() SiteStatus {
	certificate, problem := s.current()
	status := SiteStatus{Name: s.Name, Hosts: s.Hosts, Problem: cmp.Or(problem, s.origin.problem())}
	if certificate != nil {
		status.Expires = certificate.Leaf.NotAfter
	}
	return status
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
	chain, chainErr := os.ReadFile(s.CertFile)
	key, keyErr := os.ReadFile(s.KeyFile)
	if err := errors.Join(chainErr, keyErr); err != nil {
		s.certificate = nil
		return err
	}
	// Checking an RSA key takes a MIPS core a noticeable time.
	if digest := sha256.Sum256(slices.Concat(chain, key)); digest != s.digest || s.certificate == nil {
		const mark = "\ufeff"
		pair, err := tls.X509KeyPair(bytes.TrimPrefix(chain, []byte(mark)), bytes.TrimPrefix(key, []byte(mark)))
		if err != nil {
			s.certificate = nil
			return fmt.Errorf("%s and %s are not a PEM certificate and its key: %w", s.CertFile, s.KeyFile, err)
		}
		s.certificate, s.digest, s.ticketKey, s.slowKey = &pair, digest, ticketKeyOf(&pair), signsSlowly(&pair)
	}
	leaf := s.certificate.Leaf
	switch now, confirmed := s.proxy.clock.Date(); {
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
