// Package metrics writes a status in Prometheus's text format.
package metrics

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"
)

// ContentType is that of version 0.0.4 of the format.
const ContentType = "text/plain; version=0.0.4; charset=utf-8"

type number interface{ int | int64 | uint64 | float64 }

// A page names a family only once it has a sample.
type page struct{ bytes.Buffer }

type family struct {
	page       *page
	name, help string
	begun      bool
}

// family declares a counter if its name ends in _total, and else a gauge.
func (p *page) family(name, help string) *family {
	return &family{page: p, name: "meshcache_" + name, help: help}
}

var escaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

// add writes a sample. labels are names and values in turn.
func add[N number](f *family, value N, labels ...string) {
	p := f.page
	if !f.begun {
		kind := "gauge"
		if strings.HasSuffix(f.name, "_total") {
			kind = "counter"
		}
		fmt.Fprintf(p, "# HELP %s %s\n# TYPE %[1]s %[3]s\n", f.name, f.help, kind)
		f.begun = true
	}
	p.WriteString(f.name)
	for i, opener := 0, '{'; i < len(labels); i, opener = i+2, ',' {
		fmt.Fprintf(p, `%c%s="%s"`, opener, labels[i], escaper.Replace(strings.ToValidUTF8(labels[i+1], "\ufffd")))
	}
	if len(labels) > 0 {
		p.WriteByte('}')
	}
	fmt.Fprintln(p, "", strconv.FormatFloat(float64(value), 'f', -1, 64))
}

// A part is a sample with the value of its family's one label.
type part struct {
	label string
	value uint64
}

func (f *family) by(label string, parts []part) {
	for _, p := range parts {
		add(f, p.value, label, p.label)
	}
}

func flag(on bool) int {
	if on {
		return 1
	}
	return 0
}
