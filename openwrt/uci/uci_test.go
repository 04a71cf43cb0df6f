package uci

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func quote(s string) string { return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'" }

func export(sections []Section) string {
	var b strings.Builder
	for _, s := range sections {
		fmt.Fprintf(&b, "config %s %s\n", quote(s.Type), quote(s.Name))
		for _, o := range s.Options {
			for _, v := range o.Values {
				fmt.Fprintf(&b, "list %s %s\n", o.Name, quote(v.Text))
			}
		}
	}
	return b.String()
}

func TestValues(t *testing.T) {
	for body, want := range map[string][]string{
		`option x 'a b'`:                     {"a b"},
		`option x 'a\b#c;'`:                  {`a\b#c;`},
		`option x "a\"b\\"`:                  {`a"b\`},
		`option x 'it'\''s'`:                 {"it's"},
		`option x a\ b`:                      {"a b"},
		"option x a\\\nb":                    {"ab"},
		"option x \\\n b":                    {"b"},
		"option x 'a\r\nb'\r\n":              {"a\nb"},
		`option x a#b`:                       {"a"},
		`o x 1 ; l x 2`:                      {"1", "2"},
		"option x 1\noption x 2":             {"2"},
		"option x 1\noption x ''":            {"1"},
		"list x 1\nlist x 2\no x 3":          {"3"},
		"l x 1\nconfig b\nc a main\nl x 2\n": {"1", "2"},
	} {
		sections, err := Parse([]byte("\ufeffpackage p\nconfig a 'main' # note\n" + body))
		if err != nil {
			t.Errorf("%q: %v", body, err)
			continue
		}
		var got []string
		for _, v := range sections[0].Options[0].Values {
			got = append(got, v.Text)
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%q: %s", body, diff)
		}
	}
}

func TestUTF16(t *testing.T) {
	for _, file := range []string{"\xff\xfec\x00 \x00\xe9\x00", "\xfe\xff\x00c\x00 \x00\xe9"} {
		got, err := Parse([]byte(file))
		if diff := cmp.Diff([]Section{{Type: "é", Line: 1}}, got); err != nil || diff != "" {
			t.Errorf("%q: %v %s", file, err, diff)
		}
	}
}

func TestErrorsNameTheLine(t *testing.T) {
	for file, want := range map[string]string{
		"option x 1":                              "line 1: option stands before any section",
		"config a\n\noptoin x 1":                  `line 3: a line starts with config, option, list or package, not "optoin"`,
		"config a\noption x 'a\n\n":               "line 2: the ' quote is never closed",
		"config a\noption x 'a\noption y 'b c'\n": "line 2: the quote is not closed on this line",
		"config a\no x 'a\no y 'b c\n":            "line 2: the quote is not closed on this line",
		"config a\noption x 2 GB":                 "line 2: x has more than one value",
		"config a\noption x = 2":                  `line 2: UCI has no "="`,
		"config a\noption disk-size 2":            `line 2: option name "disk-size"`,
		"config a n\nconfig b n":                  `line 2: section "n" already has type "a"`,
		"config a\n\x00":                          "line 2: the file holds a NUL byte",
	} {
		if _, err := Parse([]byte(file)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", file, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte("config a 'b'\n\toption c \"d\\\n\"'e' ; list f g#h\r\n"))
	f.Fuzz(func(t *testing.T, file []byte) {
		sections, err := Parse(file)
		if err != nil {
			if syntax := new(SyntaxError); !errors.As(err, &syntax) || syntax.Line < 1 {
				t.Fatalf("error without a line: %v", err)
			}
			return
		}
		text := export(sections)
		again, err := Parse([]byte(text))
		if err != nil || export(again) != text {
			t.Fatalf("%q does not survive a round trip: %v", text, err)
		}
	})
}
