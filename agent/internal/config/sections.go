package config

import (
	"cmp"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"

	"meshcache/counters"
	"meshcache/mesh"
	"meshcache/ndnshim"
	"meshcache/openwrt/uci"
	"meshcache/proxy"
	"meshcache/proxy/intercept"
)

const defaultInterceptPort = 3129

var sectionTypes = map[string]struct {
	read       func(*reader, uci.Section)
	repeatable bool
}{
	"meshcache": {read: (*reader).readMain},
	"intercept": {read: (*reader).readIntercept},
	"mesh":      {read: (*reader).readMesh},
	"ndn":       {read: (*reader).readNDN},
	"tastes":    {read: (*reader).readTastes},
	"site":      {read: (*reader).readSite, repeatable: true},
	"ap":        {read: (*reader).readAP, repeatable: true},
	"rule":      {read: (*reader).readRule, repeatable: true},
}

func (r *reader) readSection(s uci.Section) {
	kind, known := sectionTypes[s.Type]
	if !known {
		r.mistake(s.Line, "there is no section type %s; %s", s.Type, suggest(s.Type, slices.Collect(maps.Keys(sectionTypes))))
	} else if former, taken := r.claim(s.Type, s.Line); taken && !kind.repeatable {
		r.mistake(s.Line, "there is already a %s section on line %d; move these options there", s.Type, former)
	} else {
		kind.read(r, s)
	}
}

func (r *reader) readMain(s uci.Section) {
	good := r.read(s, options{
		"name":          one(&r.Name, parseName),
		"listen":        one(&r.Listen, parseListener),
		"status_listen": one(&r.StatusListen, parseListener),
		"tls_listen":    one(&r.TLSListen, parseListener),
		"admin_token":   one(&r.AdminToken, parseToken),
		"cache_dir":     one(&r.CacheDir, parseCacheDir),
		"disk_size":     one(&r.DiskSize, parseSize),
		"memory_size":   one(&r.MemorySize, parseSize),
		"policy":        one(&r.Policy, counters.ParsePolicy),
		"pin_share":     one(&r.PinShare, parseShare),
		"allow_origin":  words(each(&r.AllowOrigin, parsePrefix)),
		"log_level":     one(&r.LogLevel, parseLevel),
		"access_log":    one(&r.AccessLog, parseLogPath),
		"preset": words(option{set: func(name string) error {
			rules, err := preset(name)
			r.presets = append(r.presets, rules...)
			return err
		}}),
	})
	names, addresses := []string{"listen", "status_listen", "tls_listen"}, []netip.AddrPort{r.Listen, r.StatusListen, r.TLSListen}
	for i, a := range addresses {
		for j, b := range addresses[:i] {
			if good && a.Port() != 0 && a.Port() == b.Port() && (a == b || a.Addr().IsUnspecified() || b.Addr().IsUnspecified()) {
				r.mistake(max(lineOf(s, names[i]), lineOf(s, names[j])),
					"options %s and %s both use port %d; give one another port", names[j], names[i], a.Port())
			}
		}
	}
}

func (r *reader) readIntercept(s uci.Section) {
	c, enabled := intercept.Config{Port: defaultInterceptPort}, true
	r.read(s, options{
		"enabled":            one(&enabled, parseBool),
		"interface":          words(each(&c.Interfaces, parseInterface)),
		"port":               one(&c.Port, parsePort),
		"portal":             one(&c.Portal, parseBool),
		"bypass_destination": words(each(&c.BypassDestinations, parsePrefix)),
		"bypass_client": words(option{set: func(text string) error {
			if prefix, err := parsePrefix(text); err == nil {
				c.BypassClients = append(c.BypassClients, prefix)
			} else if mac, err := net.ParseMAC(text); err == nil && len(mac) == 6 {
				c.BypassMACs = append(c.BypassMACs, mac)
			} else {
				return fmt.Errorf("%q is no address, range or MAC; write one like 10.0.0.7, 10.0.1.0/24 or 02:00:5e:10:00:01", text)
			}
			return nil
		}}),
	})
	if enabled {
		r.Intercept, r.seen["intercept port"] = &c, lineOf(s, "port")
	}
}

func (r *reader) readMesh(s uci.Section) {
	var c mesh.Config
	enabled := true
	good := r.read(s, options{
		"enabled":     one(&enabled, parseBool),
		"key":         one(&c.Key, mesh.ParseKey),
		"accept_key":  each(&c.AcceptKeys, mesh.ParseKey),
		"address":     one(&c.Address, parseAddress),
		"interface":   one(&c.Interface, parseInterface),
		"port":        one(&c.Port, parsePort),
		"peer":        words(each(&c.Peers, parsePeer)),
		"gateway":     one(&c.Gateway, parseName),
		"uplink_cost": one(&c.UplinkCost, parseCost),
		"neighbour":   words(each(&c.Neighbours, parseAddress)),
	})
	if !good || !enabled || c.Key == (mesh.Key{}) {
		return
	}
	if err := c.Validate(); err != nil {
		r.mistake(s.Line, "section mesh: %v", err)
	}
	r.Mesh = &c
}

func (r *reader) readNDN(s uci.Section) {
	var c ndnshim.Config
	enabled := true
	good := r.read(s, options{
		"enabled":        one(&enabled, parseBool),
		"socket":         one(&c.Socket, parsePath),
		"strategy":       one(&c.Strategy, ndnshim.ParseStrategy),
		"store_size":     one(&c.StoreSize, parseSize),
		"store_policy":   one(&c.StorePolicy, ndnshim.ParsePolicy),
		"crumb_lifetime": one(&c.CrumbLifetime, ParseDuration),
		"aggregator":     each(&c.Aggregators, parseName),
		"category_depth": one(&c.CategoryDepth, parseCount),
		"udp_route":      each(&c.UDPRoutes, ndnshim.ParseUDPRoute),
		"udp_listen":     one(&c.UDPListen, parseListener),
		"udp_gateway":    each(&c.UDPGateways, parseName),
	})
	if err := c.Check(); good && err != nil {
		r.mistake(s.Line, "section ndn: %v", err)
	}
	if enabled {
		r.NDN = &c
	}
}

func (r *reader) readTastes(s uci.Section) {
	share, enabled := 0.1, true
	if r.read(s, options{"enabled": one(&enabled, parseBool), "share": one(&share, parseShare)}); enabled {
		r.TasteShare = share
	}
}

func (r *reader) readSite(s uci.Section) {
	site, enabled := proxy.Site{}, true
	if !r.read(s, options{
		"enabled":     one(&enabled, parseBool),
		"host":        words(each(&site.Hosts, parseHost)),
		"origin":      one(&site.Origin, parseOrigin),
		"mirror":      one(&site.Mirror, parseMirror),
		"cert":        one(&site.CertFile, parsePath),
		"key":         one(&site.KeyFile, parsePath),
		"private_ca":  one(&site.PrivateCA, parseBool),
		"serve_stale": one(&site.ServeStale, parseBool),
	}) || !enabled {
		return
	}
	if len(site.Hosts) == 0 || site.CertFile == "" || site.KeyFile == "" {
		r.mistake(s.Line, "a site needs list host, option cert and option key; add what is missing")
		return
	}
	switch {
	case site.Mirror != "" && site.Origin == nil:
		r.mistake(lineOf(s, "mirror"), "option mirror needs option origin; add the registry's URL")
	case site.Mirror != "" && slices.Contains(site.Hosts, site.Origin.Hostname()):
		r.mistake(lineOf(s, "origin"), "option origin: a mirror needs a name of its own; list the event's host, not the registry's")
	case site.Origin != nil && site.Origin.Path != "" && (site.Mirror == "" || site.Mirror == "oci"):
		r.mistake(lineOf(s, "origin"), "option origin: write it like %s://%s, with no path", site.Origin.Scheme, site.Origin.Host)
	}
	for _, host := range site.Hosts {
		if former, taken := r.claim("host "+host, s.Line); taken && former != s.Line {
			r.mistake(lineOf(s, "host"), "option host: %s is already in the site on line %d; keep it in one", host, former)
		}
	}
	site.Name = cmp.Or(s.Name, site.Hosts[0])
	r.Sites = append(r.Sites, site)
}

func parseMirror(text string) (string, error) {
	kind := strings.ToLower(text)
	if !slices.Contains(proxy.MirrorKinds(), kind) {
		return "", fmt.Errorf("there is no kind of mirror %q; %s", text, suggest(text, proxy.MirrorKinds()))
	}
	return kind, nil
}

func (r *reader) readRule(s uci.Section) {
	rule, enabled := proxy.Rule{}, true
	good := r.read(s, options{
		"enabled":      one(&enabled, parseBool),
		"host":         words(each(&rule.Hosts, parseHostPattern)),
		"path":         words(each(&rule.Paths, parsePathPattern)),
		"ignore_query": one(&rule.IgnoreQuery, parseBool),
		"key":          one(&rule.Key, parseKey),
		"lifetime":     one(&rule.Lifetime, ParseDuration),
		"never_cache":  one(&rule.NeverCache, parseBool),
		"category":     one(&rule.Category, parseName),

		"follow_redirects": one(&rule.FollowRedirects, parseBool),
		"immutable":        one(&rule.Immutable, parseBool),
	})
	switch {
	case !good || !enabled:
	case len(rule.Hosts) == 0:
		r.mistake(s.Line, "a rule needs list host; write '*' for every host")
	case rule.NeverCache && rule.Lifetime > 0:
		r.mistake(lineOf(s, "lifetime"), "option lifetime contradicts never_cache; remove one")
	case rule.NeverCache && (rule.Immutable || rule.FollowRedirects):
		r.mistake(lineOf(s, "never_cache"), "option never_cache contradicts immutable and follow_redirects; remove one or the other")
	default:
		r.Rules = append(r.Rules, rule)
	}
}

// link fills in what sections take from each other.
func (r *reader) link() {
	r.Rules = append(r.Rules, r.presets...)
	r.takeName(thisMachine)
	if r.Mesh != nil {
		r.Mesh.Name = r.Name
	}
	if r.NDN != nil {
		r.NDN.Name = r.Name
	}
	if r.Intercept == nil {
		return
	}
	r.Intercept.AllowOrigin = r.AllowOrigin
	for _, site := range r.Sites {
		r.Intercept.SiteHosts = append(r.Intercept.SiteHosts, site.Hosts...)
		if site.Mirror != "" {
			r.Intercept.ServerlessHosts = append(r.Intercept.ServerlessHosts, site.Hosts...)
		}
	}
	for _, rule := range r.Rules {
		if rule.Beacon != "" {
			r.Intercept.ServerlessHosts = append(r.Intercept.ServerlessHosts, rule.Beacon)
		}
	}
	if port := r.Intercept.Port; port == r.Listen.Port() || port == r.StatusListen.Port() || port == r.TLSListen.Port() {
		r.mistake(r.seen["intercept port"], "option port: interception and a listener both use %d; give one another port", port)
	}
}
