package proxy

import (
	"strings"
)

// Purge removes every variant of a URL from this node, also one that is being
// fetched, and returns how many objects went. An object's name works as its URL.
func (p *Proxy) Purge(url string) (int, error) {
	name, err := p.nameOf(url)
	if err != nil {
		return 0, err
	}
	p.memory.obsolete.noteEverything()
	defer p.store.Sync()
	if p.store.Delete(name) {
		return 1, nil
	}
	return 0, nil
}

// PurgePrefix is Purge for every URL that starts so; "" is everything.
func (p *Proxy) PurgePrefix(prefix string) (int, error) {
	prefixes := []string{prefix}
	if prefix != "" {
		name, err := p.nameOf(prefix)
		if err != nil {
			return 0, err
		}
		prefixes = append(p.settings.Load().sharedPrefixes(prefix), name)
	}
	p.memory.obsolete.noteEverything()
	defer p.store.Sync()
	return p.store.DeleteWhere(func(name string) bool {
		for _, prefix := range prefixes {
			if strings.HasPrefix(name, prefix) {
				return true
			}
		}
		return false
	}), nil
}

func (p *Proxy) nameOf(url string) (string, error) {
	if strings.HasPrefix(url, "http://~") || strings.HasPrefix(url, "https://~") {
		return url, nil
	}
	t, err := p.settings.Load().parseTarget(url)
	return t.name, err
}

// sharedPrefixes returns a prefix as it is without a rule, and under each key
// that its host may share, since rules can depend on the rest of the path.
func (s *settings) sharedPrefixes(prefix string) (prefixes []string) {
	t, err := s.parseTarget(prefix)
	if err != nil {
		return nil
	}
	for _, rule := range s.Rules {
		if rule.Key != "" && matchesAny(rule.Hosts, t.host) {
			prefixes = append(prefixes, t.scheme+"://"+rule.authority(&t)+t.path)
		}
	}
	return append(prefixes, t.url())
}
