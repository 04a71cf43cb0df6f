package refs

import (
	"cmp"
	"errors"
	"io"
)

// A Location is an entry of a sitemap.
type Location struct {
	Line    int
	URL     string // as written
	Sitemap bool   // it is a further sitemap, in an index
}

// ReadSitemap yields the locations in a sitemap or a sitemap index, those of
// images and videos too.
func ReadSitemap(r io.Reader, yield func(Location) bool) error {
	m, root := newMarkup(r, true), ""
	for m.next() {
		if root == "" && m.opens() {
			if root = m.name; root != "urlset" && root != "sitemapindex" {
				break
			}
		}
		if m.opens() && (m.name == "loc" || m.name == "content_loc" || m.name == "thumbnail_loc") {
			l := Location{Line: m.line, Sitemap: root == "sitemapindex"}
			l.URL = m.content()
			if m.closes() && !yield(l) {
				return nil
			}
		}
		if m.closes() && m.name == root {
			return nil
		}
	}
	return cmp.Or(m.err(), errors.New("the sitemap ends early, or this is not one; it needs a whole urlset or sitemapindex"))
}
