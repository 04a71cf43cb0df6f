package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/agnivade/levenshtein"

	"meshcache/openwrt/uci"
	"meshcache/proxy"
)

const maxMistakes = 20

type reader struct {
	*Config
	presets  []proxy.Rule
	aps      []namedAP
	seen     map[string]int // the line of each section, listener and site host
	mistakes []error
}

// An option takes the text of a value, or says what is wrong and how to mend it.
type option struct {
	isList bool
	set    func(text string) error
}

type options map[string]option

func one[T any](field *T, parse func(string) (T, error)) option {
	return option{set: func(text string) (err error) {
		*field, err = parse(text)
		return err
	}}
}

func each[T any](field *[]T, parse func(string) (T, error)) option {
	return option{isList: true, set: func(text string) error {
		value, err := parse(text)
		*field = append(*field, value)
		return err
	}}
}

// words lets one value hold several, as in "option peer '10.0.0.1 10.0.0.2'".
func words(o option) option {
	return option{isList: true, set: func(text string) error {
		for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' || unicode.IsSpace(r) }) {
			if err := o.set(word); err != nil {
				return err
			}
		}
		return nil
	}}
}

func (r *reader) mistake(line int, format string, args ...any) {
	if len(r.mistakes) < maxMistakes {
		r.mistakes = append(r.mistakes, fmt.Errorf("%s:%d: %s", r.Path, line, fmt.Sprintf(format, args...)))
	}
}

// read reports whether the section had no mistakes.
func (r *reader) read(s uci.Section, known options) bool {
	before := len(r.mistakes)
	for _, given := range s.Options {
		o, exists := known[given.Name]
		first := given.Values[0]
		switch {
		case !exists:
			r.mistake(first.Line, "a %s section has no option %s; %s", s.Type, given.Name, suggest(given.Name, slices.Collect(maps.Keys(known))))
			continue
		case len(given.Values) > 1 && !o.isList:
			r.mistake(given.Values[1].Line, "option %s takes one value; keep one line, and write option, not list", given.Name)
			continue
		}
		for _, value := range given.Values {
			text := strings.TrimSpace(value.Text)
			if text == "" {
				continue
			}
			if strings.IndexAny(text, "‘’“”„") == 0 {
				r.mistake(value.Line, "option %s: the value is in curly quotes; use straight ones (')", given.Name)
			} else if err := o.set(text); err != nil {
				r.mistake(value.Line, "option %s: %v", given.Name, err)
			}
		}
	}
	return len(r.mistakes) == before
}

// suggest names the nearest of the choices, and the rest too if it is not near.
func suggest(word string, choices []string) string {
	slices.Sort(choices)
	distance := func(choice string) int { return levenshtein.ComputeDistance(strings.ToLower(word), choice) }
	nearest := slices.MinFunc(choices, func(a, b string) int { return distance(a) - distance(b) })
	if distance(nearest) <= max(2, len(nearest)/3) {
		return "did you mean " + nearest + "?"
	}
	return fmt.Sprintf("the nearest is %s, of: %s", nearest, strings.Join(choices, ", "))
}

// lineOf returns the line of an option, or failing that of its section.
func lineOf(s uci.Section, name string) int {
	for _, o := range s.Options {
		if o.Name == name {
			return o.Values[0].Line
		}
	}
	return s.Line
}

// claim returns the line that already has something which must be unique.
func (r *reader) claim(what string, line int) (former int, taken bool) {
	if former, taken = r.seen[what]; !taken {
		r.seen[what] = line
	}
	return former, taken
}
