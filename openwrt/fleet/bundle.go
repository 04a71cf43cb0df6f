package fleet

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path"
	"strings"
	"unicode"

	"meshcache/openwrt/uci"
)

// ownFolder is where an AP keeps the organiser's files through a sysupgrade.
const ownFolder = "/etc/meshcache/"

// A bundle is what every AP is to have.
type bundle struct {
	config  string
	files   tree              // that the config names
	about   map[string]string // a few words on each
	unfound []string          // paths that the config names, and the laptop has nothing for
}

// readBundle reports every mistake that can be seen without an AP.
func (r *run) readBundle() (*bundle, error) {
	saved, err := os.ReadFile(r.Config)
	if err != nil {
		return nil, fmt.Errorf("%w; name the config with -config, or the venue's folder with -folder", err)
	}
	sections, err := uci.Parse(saved)
	if syntax, ok := errors.AsType[*uci.SyntaxError](err); ok {
		return nil, fmt.Errorf("%s:%d: %s", r.Config, syntax.Line, syntax.Reason)
	} else if len(sections) == 0 {
		return nil, fmt.Errorf("%s has no sections; is it the right file?", r.Config)
	}
	b := &bundle{files: tree{}, about: map[string]string{}}
	b.config, err = uci.Decode(saved) // the AP's own uci reads only plain text
	sources := map[string]string{}
	for _, s := range sections {
		if !enabled(s) {
			continue
		}
		for _, o := range s.Options {
			for _, v := range o.Values {
				onAP := strings.TrimSpace(v.Text)
				if s.Type == "site" && (o.Name == "cert" || o.Name == "key") || strings.HasPrefix(onAP, ownFolder) && !isWritten(o.Name) {
					if mistake := r.addFile(b, onAP, sources); mistake != nil {
						err = errors.Join(err, fmt.Errorf("%s:%d: option %s: %w", r.Config, v.Line, o.Name, mistake))
					}
				}
			}
		}
		if s.Type == "site" {
			if mistake := b.checkSite(s); mistake != nil {
				err = errors.Join(err, fmt.Errorf("%s:%d: site %s: %w", r.Config, s.Line, plain(cmp.Or(s.Name, value(s, "host"))), mistake))
			}
		}
	}
	return b, err
}

// isWritten reports whether an option names what the agent writes, and not what it reads.
func isWritten(option string) bool {
	return option == "cache_dir" || option == "access_log" || option == "socket"
}

// addFile notes in sources which path on the APs each local file has gone to.
func (r *run) addFile(b *bundle, onAP string, sources map[string]string) error {
	if !path.IsAbs(onAP) || path.Clean(onAP) != onAP || onAP == configPath || strings.ContainsFunc(onAP, unicode.IsControl) {
		return fmt.Errorf("%q is no path for a file on the APs; write one like %sexpo.crt, and put expo.crt beside the config", onAP, ownFolder)
	}
	content, from, err := r.localCopy(onAP)
	switch other := sources[from]; {
	case err != nil:
		return err
	case from == "":
		b.unfound = append(b.unfound, onAP)
	case other != "" && other != onAP:
		return fmt.Errorf("%s could be meant for %s or for %s; give the two files different names", from, other, onAP)
	default:
		sources[from], b.files[onAP], b.about[onAP] = onAP, content, "from "+from
	}
	return nil
}

func (b *bundle) checkSite(s uci.Section) error {
	certPath, keyPath := value(s, "cert"), value(s, "key")
	chain, hasChain := b.files[certPath]
	key, hasKey := b.files[keyPath]
	if !hasChain {
		return nil
	}
	hosts := strings.FieldsFunc(value(s, "host"), func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
	leaf, err := checkCertificate(chain, key, hasKey, hosts)
	if err != nil {
		return fmt.Errorf("the certificate %s %w", b.about[certPath], err)
	}
	if until := ", valid until " + leaf.NotAfter.Format("2006-01-02"); !strings.HasSuffix(b.about[certPath], until) {
		b.about[certPath] += until
	}
	return nil
}

// forMany refuses what only one AP can have.
func (b *bundle) forMany() error {
	sections := parseLeniently(b.config)
	switch {
	case value(sectionOf(sections, "mesh"), "address") != "":
		return errors.New("the config's mesh section has option address, which only one AP can have; remove it, or use option interface")
	case value(sectionOf(sections, "meshcache"), "name") != "":
		return errors.New("the config has option name, which would give every AP the same name; remove it, and name the APs in ap sections")
	}
	return nil
}
