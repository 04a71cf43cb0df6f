package fleet

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"meshcache/openwrt/uci"
)

// parseLeniently takes an AP's config that cannot be read for an empty one.
func parseLeniently(config string) []uci.Section {
	sections, _ := uci.Parse([]byte(config))
	return sections
}

func sectionOf(sections []uci.Section, kind string) uci.Section {
	if at := slices.IndexFunc(sections, func(s uci.Section) bool { return s.Type == kind }); at >= 0 {
		return sections[at]
	}
	return uci.Section{}
}

func values(s uci.Section, option string) (texts []string) {
	for _, o := range s.Options {
		for _, v := range o.Values {
			if text := strings.TrimSpace(v.Text); o.Name == option && text != "" {
				texts = append(texts, text)
			}
		}
	}
	return texts
}

func value(s uci.Section, option string) string { return strings.Join(values(s, option), " ") }

func enabled(s uci.Section) bool {
	return !slices.Contains([]string{"0", "off", "false", "no", "disabled"}, strings.ToLower(value(s, "enabled")))
}

func meshKey(config string) string { return value(sectionOf(parseLeniently(config), "mesh"), "key") }

// honouredKeys are the mesh key of a config, and then those that it accepts.
func honouredKeys(config string) []string {
	mesh := sectionOf(parseLeniently(config), "mesh")
	return append(values(mesh, "key"), values(mesh, "accept_key")...)
}

// bridging returns the wanted config, made to honour the keys of the present one too.
// An AP is never told to accept a key that it had already given up.
func bridging(wanted, present string) (string, error) {
	keys, lines := honouredKeys(wanted), ""
	for _, key := range honouredKeys(present) {
		if !slices.Contains(keys, key) {
			keys, lines = append(keys, key), lines+"\tlist accept_key "+quote(key)+" # until every AP has the new key\n"
		}
	}
	if lines == "" || meshKey(wanted) == "" {
		return wanted, nil
	}
	last := 0
	for _, o := range sectionOf(parseLeniently(wanted), "mesh").Options {
		last = max(last, o.Values[len(o.Values)-1].Line)
	}
	split := strings.SplitAfter(strings.TrimSuffix(wanted, "\n")+"\n", "\n")
	bridged := strings.Join(slices.Insert(split, min(last, len(split)), lines), "")
	if !slices.Equal(honouredKeys(bridged), keys) {
		return "", errors.New("the former mesh key cannot be added to the config; put each option of its mesh section on a line of its own")
	}
	return bridged, nil
}

// differences says what a config changes, option by option, and shows no secret.
func differences(before, after string) (lines []string) {
	old, now := settings(parseLeniently(before)), settings(parseLeniently(after))
	find := func(in []setting, s setting) int {
		return slices.IndexFunc(in, func(other setting) bool { return other.name == s.name })
	}
	for _, s := range now {
		switch at := find(old, s); {
		case at < 0:
			lines = append(lines, "+ "+s.name+s.shown())
		case old[at].text == s.text:
		case s.secret:
			lines = append(lines, "~ "+s.name+" changes")
		default:
			lines = append(lines, "~ "+s.name+old[at].shown()+" becomes"+s.shown())
		}
	}
	for _, s := range old {
		if find(now, s) < 0 {
			lines = append(lines, "- "+s.name+s.shown())
		}
	}
	if lines == nil && before != after {
		return []string{"~ only the config's comments, layout or order"}
	}
	return lines
}

// A setting is an option, or a section that has none.
type setting struct {
	name, text string
	secret     bool
}

func (s setting) shown() string {
	if s.secret {
		return " (secret)"
	}
	return s.text
}

func settings(sections []uci.Section) (all []setting) {
	seen := map[string]int{}
	for _, s := range sections {
		name := s.Name
		if seen[s.Type]++; name == "" {
			name = fmt.Sprintf("@%s[%d]", plain(s.Type), seen[s.Type]-1) // as the uci command writes it
		}
		if len(s.Options) == 0 {
			all = append(all, setting{name: name})
		}
		for _, o := range s.Options {
			one := setting{name: name + "." + o.Name, secret: strings.Contains(o.Name, "token") || s.Type == "mesh" && strings.Contains(o.Name, "key")}
			for _, v := range o.Values {
				one.text += " '" + plain(v.Text) + "'"
			}
			all = append(all, one)
		}
	}
	return all
}
