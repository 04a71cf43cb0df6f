// Command uci stands in for OpenWrt's tool, as far as the packaged scripts use
// it: get, show, set, delete, add_list, del_list and commit.
package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"meshcache/openwrt/uci"
)

const saved, staged = "/etc/config/", "/tmp/.uci/"

func main() {
	args := slices.DeleteFunc(slices.Clone(os.Args[1:]), func(arg string) bool { return arg == "-q" })
	if args[0] == "commit" {
		files, _ := filepath.Glob(staged + append(args, "*")[1])
		for _, file := range files {
			require(os.Rename(file, saved+filepath.Base(file)) == nil)
		}
		return
	}
	path, value, _ := strings.Cut(args[1], "=")
	parts := append(strings.Split(path, "."), "", "")
	config, section, option := parts[0], parts[1], parts[2]
	sections := load(config)
	at := slices.IndexFunc(sections, func(s uci.Section) bool { return s.Name == section || "@"+s.Type+"[0]" == section })
	named := func(o uci.Option) bool { return o.Name == option }

	switch {
	case args[0] == "show":
		for _, s := range sections {
			fmt.Printf("%s.%s=%s\n", config, s.Name, s.Type)
		}
		return
	case args[0] == "set" && option == "" && at < 0:
		sections = append(sections, uci.Section{Type: value, Name: section})
	case at < 0:
		require(false)
	case args[0] == "get" && option == "":
		fmt.Println(sections[at].Type)
		return
	case args[0] == "get":
		found := slices.IndexFunc(sections[at].Options, named)
		require(found >= 0)
		var texts []string
		for _, v := range sections[at].Options[found].Values {
			texts = append(texts, v.Text)
		}
		fmt.Println(strings.Join(texts, " "))
		return
	case args[0] == "delete" && option == "":
		sections = slices.Delete(sections, at, at+1)
	case args[0] == "delete":
		sections[at].Options = slices.DeleteFunc(sections[at].Options, named)
	case args[0] == "add_list": // the lines of one list merge when they are read
		sections[at].Options = append(sections[at].Options, uci.Option{Name: option, Values: []uci.Value{{Text: value}}})
	case args[0] == "del_list":
		found := slices.IndexFunc(sections[at].Options, named)
		require(found >= 0)
		list := &sections[at].Options[found]
		list.Values = slices.DeleteFunc(list.Values, func(v uci.Value) bool { return v.Text == value })
	case args[0] == "set" && option != "":
		sections[at].Options = append(slices.DeleteFunc(sections[at].Options, named), uci.Option{Name: option, Values: []uci.Value{{Text: value}}})
	}
	stage(config, sections)
}

func require(holds bool) {
	if !holds {
		if os.Args[1] == "set" {
			fmt.Fprintln(os.Stderr, "uci: invalid argument:", os.Args[2])
		}
		os.Exit(1)
	}
}

func load(config string) []uci.Section {
	text, err := os.ReadFile(staged + config)
	if err != nil {
		text, err = os.ReadFile(saved + config)
	}
	require(err == nil)
	sections, err := uci.Parse(text)
	require(err == nil)
	return sections
}

func stage(config string, sections []uci.Section) {
	var text []byte
	for _, s := range sections {
		text = fmt.Appendf(text, "config %s %s\n", s.Type, s.Name)
		for _, o := range s.Options {
			for _, v := range o.Values {
				text = fmt.Appendf(text, "\tlist %s '%s'\n", o.Name, strings.ReplaceAll(v.Text, "'", `'\''`))
			}
		}
	}
	require(os.MkdirAll(staged, 0o700) == nil && os.WriteFile(staged+config, text, 0o600) == nil)
}
