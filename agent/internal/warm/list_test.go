package warm

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func render(entries []Entry) (text string) {
	for _, e := range entries {
		if e.Problem != "" {
			e.URL = fmt.Sprint("bad line ", e.Line)
		}
		text += e.URL + "|"
	}
	return text
}

func TestListsAsPeopleSaveThem(t *testing.T) {
	const plain = "http://a.example/x,y|https://b.example/caf%C3%A9%20menu.pdf?q=%27|"
	var utf16 []byte
	for _, r := range "\ufeffURL\r\nhttp://a.example/x,y\r\nhttps://b.example/café menu.pdf?q='" {
		utf16 = append(utf16, byte(r), byte(r>>8))
	}
	for list, want := range map[string]string{
		string(utf16): plain,
		"\ufeff# agenda\r\n\r\n  HTTP://a.example/x,y  # first\r\n\u00a0https://b.example/café menu.pdf?q='#page=2\u200b\r\n": plain,
		"Files for Monday.\n\"url\"\n\"http://a.example/x,y\"\n\"\"\nhttps://b.example/caf%C3%A9%20menu.pdf?q='":              plain,
		"sep=;\nname;link\n\"Map; big\";http://a.example/x,y\n;\nMenu; https://b.example/café menu.pdf?q=';":                  plain,
		"a.example/x\nhttp://a.example/\nurl\nftp://a/\nhttp://a/\xe9\nhttp://a/ http://b/":                                   "bad line 1|http://a.example/|bad line 3|bad line 4|bad line 5|bad line 6|",
		`<?xml version="1.0"?><urlset xmlns="x"><!-- <loc>http://no/</loc> -->
			<url><loc> http://a.example/?a=1&amp;b=&#x32;&c </loc><video:content_loc><![CDATA[http://a.example/v?&amp;]]></video:content_loc></url>
			<url><loc>/relative</loc></url></urlset>`: "http://a.example/?a=1&b=2&c|http://a.example/v?&amp;|bad line 3|",
	} {
		if entries, err := parse(strings.NewReader(list)); err != nil || render(entries) != want {
			t.Errorf("%q: got %s, %v; want %s", list, render(entries), err, want)
		}
	}
	for list, want := range map[string]string{
		"<urlset><url><loc>http://a/</loc></url>": "ends early", "<html></html>": "not one", "PK\x03\x04": "CSV", "\x1f\x8bjunk": "EOF",
	} {
		if _, err := parse(strings.NewReader(list)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", list, err, want)
		}
	}
}

func TestASitemapIndexIsFollowed(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/index":
			fmt.Fprintf(w, "<sitemapindex><loc>%[1]s/a.gz</loc>\n<loc>%[1]s/gone</loc>\n<loc>%[1]s/index</loc></sitemapindex>", "http://"+r.Host)
		case "/a.gz":
			zipped := gzip.NewWriter(w)
			defer zipped.Close()
			_, _ = io.WriteString(zipped, "<urlset><loc>http://a/1</loc><loc>http://a/1</loc></urlset>")
		default:
			http.NotFound(w, r)
		}
	}))
	defer server.Close()
	if entries, err := Load(t.Context(), server.URL+"/index"); err != nil || render(entries) != "http://a/1|bad line 2|bad line 3|" {
		t.Errorf("got %+v, %v", entries, err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte("url,name\n\"http://a/b c\",x\n"))
	f.Add([]byte("<urlset><loc>http://a/&#65;</loc><!-- x --></urlset>"))
	f.Fuzz(func(t *testing.T, list []byte) {
		entries, _ := parse(bytes.NewReader(list))
		for _, e := range entries {
			if again := newEntry(e.Line, e.URL); e.Line < 1 || e.Problem == "" && again.URL != e.URL {
				t.Fatalf("%+v reads again as %+v", e, again)
			}
		}
	})
}

// A URL that is written into a sitemap comes out as it does from a plain list.
func FuzzSitemap(f *testing.F) {
	f.Add("caf\u00e9?a=1&b=<2>", "<url><loc>http://a/</loc></url>")
	f.Fuzz(func(t *testing.T, path, before string) {
		_, _ = parseSitemap("<urlset>" + before)
		url := trim("http://a/" + strings.ReplaceAll(path, "#", ""))
		entries, err := parseSitemap("<urlset><loc>" + html.EscapeString(url) + "</loc></urlset>")
		if err != nil || len(entries) != 1 || entries[0] != newEntry(1, url) {
			t.Fatalf("got %+v, %v", entries, err)
		}
	})
}
