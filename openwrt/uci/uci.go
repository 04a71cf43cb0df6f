// Package uci parses OpenWrt's configuration format as libuci reads it, and
// keeps the line of every value so that errors can point at it.
package uci

import (
	"fmt"
	"slices"
	"strings"
)

// A Section is one "config" block. Blocks that share a name are merged.
type Section struct {
	Type    string
	Name    string // empty for an anonymous section
	Line    int
	Options []Option // in order of first appearance
}

// An Option is an "option", or all the "list" lines of one name.
type Option struct {
	Name   string
	Values []Value // never empty
}

// A Value is the text of an option or of one list item.
type Value struct {
	Text string
	Line int
}

// A SyntaxError says where and why a file is not UCI.
type SyntaxError struct {
	Line   int
	Reason string
}

func (e *SyntaxError) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Reason) }

func errorAt(line int, format string, args ...any) error {
	return &SyntaxError{Line: line, Reason: fmt.Sprintf(format, args...)}
}

// Parse reads a UCI file in UTF-8, or in UTF-16 with a byte-order mark. Every
// error is a [*SyntaxError].
func Parse(file []byte) ([]Section, error) {
	text, err := Decode(file)
	if err != nil {
		return nil, err
	}
	p := parser{current: -1}
	for s := (scanner{rest: text, line: 1}); s.rest != ""; {
		words, err := s.statement()
		if err != nil {
			return nil, err
		}
		if len(words) == 0 {
			continue
		}
		if err := p.apply(words[0], words[1:]); err != nil {
			return nil, err
		}
	}
	return p.sections, nil
}

type parser struct {
	sections []Section
	current  int // index of the open section, or -1
}

func (p *parser) apply(keyword Value, args []Value) error {
	switch keyword.Text {
	case "package", "p":
		if len(args) != 1 {
			return errorAt(keyword.Line, "expected: package NAME")
		}
		return nil
	case "config", "c":
		return p.openSection(keyword.Line, args)
	case "option", "o":
		return p.set(keyword, args, false)
	case "list", "l":
		return p.set(keyword, args, true)
	}
	return errorAt(keyword.Line, "a line starts with config, option, list or package, not %+q", keyword.Text)
}

func (p *parser) openSection(line int, args []Value) error {
	if len(args) < 1 || len(args) > 2 || args[0].Text == "" {
		return errorAt(line, "expected: config TYPE ['NAME']")
	}
	section := Section{Type: args[0].Text, Line: line}
	if len(args) == 2 && args[1].Text != "" {
		section.Name = args[1].Text
		if err := checkName("section", args[1]); err != nil {
			return err
		}
		p.current = slices.IndexFunc(p.sections, func(s Section) bool { return s.Name == section.Name })
		if p.current >= 0 {
			if first := p.sections[p.current]; first.Type != section.Type {
				return errorAt(line, "section %q already has type %q on line %d; rename one", first.Name, first.Type, first.Line)
			}
			return nil
		}
	}
	p.current = len(p.sections)
	p.sections = append(p.sections, section)
	return nil
}

func (p *parser) set(keyword Value, args []Value, isList bool) error {
	switch {
	case p.current < 0:
		return errorAt(keyword.Line, "%s stands before any section; put a \"config\" line above it", keyword.Text)
	case len(args) == 0:
		return errorAt(keyword.Line, "expected: %s NAME 'VALUE'", keyword.Text)
	}
	if err := checkName("option", args[0]); err != nil {
		return err
	}
	name := args[0].Text
	switch {
	case len(args) > 2 && args[1].Text == "=":
		return errorAt(keyword.Line, "UCI has no \"=\"; write: %s %s 'VALUE'", keyword.Text, name)
	case len(args) > 2:
		return errorAt(keyword.Line, "%s has more than one value; put a value with spaces in 'straight quotes'", name)
	case len(args) == 1 || args[1].Text == "":
		return nil
	}
	options := &p.sections[p.current].Options
	switch i := slices.IndexFunc(*options, func(o Option) bool { return o.Name == name }); {
	case i < 0:
		*options = append(*options, Option{Name: name, Values: []Value{args[1]}})
	case isList:
		(*options)[i].Values = append((*options)[i].Values, args[1])
	default:
		(*options)[i].Values = []Value{args[1]}
	}
	return nil
}

func checkName(kind string, name Value) error {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_"
	if name.Text == "" || strings.Trim(name.Text, allowed) != "" {
		return errorAt(name.Line, "%s name %+q may hold only letters, digits and _", kind, name.Text)
	}
	return nil
}
