package warm

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// parseSitemap finds the locations in a sitemap or a sitemap index, those of
// images and videos too. encoding/xml would add 300 KB to the agent.
func parseSitemap(text string) (entries []Entry, err error) {
	root, line := "", 1
	for rest := text; ; {
		start := strings.IndexByte(rest, '<')
		if start < 0 {
			return nil, errors.New("the sitemap ends early, or this is not one; it needs a whole urlset or sitemapindex")
		}
		closer := ">"
		for opener, end := range map[string]string{"<!--": "-->", "<![CDATA[": "]]>"} {
			if strings.HasPrefix(rest[start:], opener) {
				closer = end
			}
		}
		tag, after, _ := strings.Cut(rest[start+1:], closer)
		line += strings.Count(rest[:len(rest)-len(after)], "\n")
		rest = after
		name, _, _ := strings.Cut(strings.Join(strings.Fields(tag), " "), " ")
		switch _, local, _ := strings.Cut(name, ":"); {
		case root == "" && (name == "urlset" || name == "sitemapindex"):
			if root = name; strings.HasSuffix(tag, "/") {
				return nil, nil
			}
		case root != "" && name == "/"+root:
			return entries, nil
		case root != "" && !strings.HasPrefix(name, "/") && (name == "loc" || local == "loc" || local == "content_loc" || local == "thumbnail_loc"):
			content, _, closed := strings.Cut(rest, "</"+name)
			if !closed {
				return nil, fmt.Errorf("line %d: <%s> is never closed", line, name)
			}
			url, _, _ := strings.Cut(unescape(trim(content)), "#")
			e := newEntry(line, url)
			e.sitemap = root == "sitemapindex"
			entries, line, rest = append(entries, e), line+strings.Count(content, "\n"), rest[len(content):]
		}
	}
}

var entities = map[string]rune{"amp": '&', "lt": '<', "gt": '>', "quot": '"', "apos": '\''}

// unescape leaves a bare & as it is, since people do write it so.
func unescape(text string) string {
	if inner, found := strings.CutPrefix(text, "<![CDATA["); found {
		return trim(strings.TrimSuffix(inner, "]]>"))
	}
	parts := strings.Split(text, "&")
	for i, part := range parts[1:] {
		name, rest, closed := strings.Cut(part, ";")
		r, known := entities[name]
		if digits, numeric := strings.CutPrefix(name, "#"); numeric {
			base := 10
			if hex, isHex := strings.CutPrefix(digits, "x"); isHex {
				digits, base = hex, 16
			}
			n, err := strconv.ParseUint(digits, base, 21)
			r, known = rune(n), err == nil
		}
		if parts[i+1] = "&" + part; closed && known {
			parts[i+1] = string(r) + rest
		}
	}
	return strings.Join(parts, "")
}
