package config

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"meshcache/openwrt/uci"
)

// Sums let APs compare their configs. Rules and Sites are made from the file's
// text, so that versions agree on them, and are "" if there are none. They
// ignore layout, the names of sections, and where an AP keeps its certificates.
type Sums struct{ File, Rules, Sites string }

func sumUp(file []byte, sections []uci.Section) Sums {
	var rules, presets, sites []string
	for _, s := range sections {
		switch {
		case slices.ContainsFunc(wordsOf(s, "enabled"), isOff):
		case s.Type == "meshcache":
			presets = wordsOf(s, "preset")
		case s.Type == "rule":
			rules = append(rules, essence(s, "enabled"))
		case s.Type == "site":
			sites = append(sites, essence(s, "enabled", "cert", "key"))
		}
	}
	slices.Sort(sites) // the order of rules matters
	return Sums{fmt.Sprintf("%x", sha256.Sum256(file)), ShortSum(append(rules, presets...)), ShortSum(sites)}
}

// ShortSum returns 16 hexadecimal digits, or "" for no parts.
func ShortSum(parts []string) string {
	if len(parts) == 0 {
		return ""
	}
	return fmt.Sprintf("%.8x", sha256.Sum256(fmt.Appendf(nil, "%q", parts)))
}

func isOff(text string) bool {
	on, err := parseBool(text)
	return err == nil && !on
}

func wordsOf(s uci.Section, name string) (all []string) {
	for _, o := range s.Options {
		for _, v := range o.Values {
			if o.Name == name {
				all = append(all, strings.Fields(strings.ReplaceAll(v.Text, ",", " "))...)
			}
		}
	}
	slices.Sort(all)
	return all
}

func essence(s uci.Section, without ...string) string {
	var lines []string
	for _, o := range s.Options {
		if !slices.Contains(without, o.Name) {
			lines = append(lines, fmt.Sprint(o.Name, wordsOf(s, o.Name)))
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}
