package refs

import (
	"bytes"
	"encoding/json"
	"io"
	"maps"
	"slices"
	"strings"

	"golang.org/x/net/html"
)

// loaded names the attributes that make a browser fetch, in HTML and in SVG.
// Those with data- are where scripts that load lazily keep theirs.
var loaded = map[string][]string{
	"img": {"src", "data-src"}, "source": {"src", "data-src"}, "video": {"src", "poster", "data-src"}, "audio": {"src"}, "track": {"src"},
	"script": {"src"}, "iframe": {"src"}, "frame": {"src"}, "embed": {"src"}, "object": {"data"}, "input": {"src"}, "body": {"background"},
	"image": {"href", "xlink:href"}, "use": {"href", "xlink:href"}, "feimage": {"href", "xlink:href"},
}

// roleOfRel leaves out relations that name no file to fetch, such as preconnect.
var roleOfRel = map[string]Role{
	"stylesheet": Need, "icon": Need, "apple-touch-icon": Need, "apple-touch-startup-image": Need, "mask-icon": Need,
	"manifest": Need, "preload": Need, "modulepreload": Need, "prefetch": Need,
	"alternate": Link, "next": Link, "prev": Link, "sitemap": Link,
}

// A page is the state of a finder inside HTML.
type page struct {
	*finder
	url            string
	based, hasIcon bool
	isHTML         bool                // and not SVG
	readInline     func(*bytes.Reader) // for the text that follows the last tag, if not nil
}

func (f *finder) html(r io.Reader) error {
	p, m := page{finder: f, url: f.base}, newMarkup(r, false)
	for !f.stopped && m.next() {
		read := p.readInline
		p.readInline = nil
		if m.opens() {
			p.element(m.name, m.attributes)
		} else if m.kind == html.TextToken && read != nil {
			read(bytes.NewReader(m.Raw()))
		}
	}
	f.base = p.url
	if p.isHTML && !p.hasIcon {
		f.add("/favicon.ico", Guess)
	}
	return m.err()
}

func (p *page) element(name string, a attributes) {
	for _, attribute := range loaded[name] {
		p.add(a[attribute], Need)
	}
	for _, attribute := range []string{"srcset", "imagesrcset", "data-srcset"} {
		p.srcset(a[attribute])
	}
	_ = p.css(strings.NewReader(a["style"])) // text in memory cannot fail to be read
	switch name {
	case "html", "head", "body":
		p.isHTML = true
	case "a", "area":
		p.add(a["href"], Link)
	case "base":
		if base, ok := Resolve(p.base, a["href"]); ok && !p.based && a["href"] != "" {
			p.base, p.based = base, true
		}
	case "link":
		p.link(a)
	case "meta":
		if _, target, found := strings.Cut(a["content"], "="); found && strings.EqualFold(a["http-equiv"], "refresh") {
			p.add(strings.Trim(target, `'" `), Link)
		}
	case "style":
		p.readInline = func(text *bytes.Reader) { _ = p.css(text) }
	case "script":
		if kind := MediaType(a["type"]); kind == "importmap" {
			p.readInline = p.importMap
		} else if kind == "" || kind == "module" || formatOfType[kind] == Script {
			p.readInline = func(text *bytes.Reader) { _ = p.script(text) }
		}
	}
	// Players and frameworks keep their files in attributes of their own.
	for _, attribute := range slices.Sorted(maps.Keys(a)) {
		if strings.HasPrefix(attribute, "data-") || strings.Contains(name, "-") {
			p.guess(a[attribute], p.base)
		}
	}
}

func (p *page) link(a attributes) {
	for rel := range strings.FieldsSeq(strings.ToLower(a["rel"])) {
		role, fetched := roleOfRel[rel]
		p.hasIcon = p.hasIcon || rel == "icon"
		if rel == "manifest" {
			p.addAs(a["href"], role, Manifest)
		} else if fetched {
			p.add(a["href"], role)
		}
	}
}

// srcset takes each candidate. A URL ends at white space, and may hold commas.
func (f *finder) srcset(candidates string) {
	const space = " \t\r\n\f"
	for candidates != "" {
		url := strings.TrimLeft(candidates, space+",")
		candidates = ""
		if end := strings.IndexAny(url, space); end >= 0 {
			url, candidates = url[:end], url[end:]
		}
		if !strings.HasSuffix(url, ",") {
			_, candidates, _ = strings.Cut(candidates, ",") // past the descriptors
		}
		f.add(strings.TrimRight(url, ","), Need)
	}
}

func (f *finder) importMap(text *bytes.Reader) {
	type specifiers map[string]string
	var m struct {
		Imports specifiers
		Scopes  map[string]specifiers
	}
	_ = json.NewDecoder(text).Decode(&m) // a browser ignores a broken one too
	for _, s := range append(slices.Collect(maps.Values(m.Scopes)), m.Imports) {
		for _, url := range slices.Sorted(maps.Values(s)) {
			if !strings.HasSuffix(url, "/") {
				f.add(url, Need)
			}
		}
	}
}

// manifest reads a web-app manifest.
func (f *finder) manifest(r io.Reader) error {
	type image struct{ Src string }
	var m struct {
		StartURL           string `json:"start_url"`
		Icons, Screenshots []image
		Shortcuts          []struct {
			URL   string
			Icons []image
		}
	}
	err := json.NewDecoder(io.LimitReader(r, maxToken/4)).Decode(&m)
	f.add(m.StartURL, Link)
	images := slices.Concat(m.Icons, m.Screenshots)
	for _, shortcut := range m.Shortcuts {
		f.add(shortcut.URL, Link)
		images = append(images, shortcut.Icons...)
	}
	for _, image := range images {
		f.add(image.Src, Need)
	}
	return err
}
