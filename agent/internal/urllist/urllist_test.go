package urllist

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func render(list io.Reader) (text string, err error) {
	err = Read(list, func(e Entry) bool {
		if e.Problem != "" {
			e.URL = fmt.Sprint("bad line ", e.Line)
		}
		text += e.URL + "|"
		return true
	})
	return text, err
}

func zipped(text string) string {
	var b bytes.Buffer
	w, _ := gzip.NewWriterLevel(&b, gzip.BestSpeed)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return b.String()
}

func TestListsAsPeopleSaveThem(t *testing.T) {
	const plain, two = "http://a.example/x,y|https://b.example/caf%C3%A9%20menu.pdf?q=%27|", "http://a/1|http://a/2|"
	var utf16 []byte
	for _, r := range "\ufeffURL\r\nhttp://a.example/x,y\r\nhttps://b.example/café menu.pdf?q='" {
		utf16 = append(utf16, byte(r), byte(r>>8))
	}
	for _, c := range [][2]string{
		{string(utf16), plain},
		{"\ufeff# agenda\r\n\r\n  HTTP://a.example/x,y  # first\r\n\u00a0https://b.example/café menu.pdf?q='#page=2\u200b\r\n", plain},
		{"Files for Monday, final.\n\"url\"\n\"http://a.example/x,y\"\n\"\"\nhttps://b.example/caf%C3%A9%20menu.pdf?q='", plain},
		{"sep=;\nname, long;link\n\"Map; big\";http://a.example/x,y\n;\nMenu; https://b.example/café menu.pdf?q=';", plain},
		{"a.example/x\nhttp://a.example/\nurl\nftp://a/\nhttp://a/\xe9\n# http://no/", "bad line 1|http://a.example/|bad line 3|bad line 4|bad line 5|"},
		{"Exhibitor,Logo,Brochure\nAcme Inc.,http://a/1,http://a/2\nBooking.com,,n/a\n", two},
		{"Expo 24.12.2026, hall A;;\n;;\nNo.;Name;URL\n1.;Caf\xe9, bar;http://a/1\nHall B;;\n2.;\"5\"\" disc\";http://a/2\nTotal: 2;;", two},
		{"#,URL,Name\r#1,http://a/1,x\r#2,http://a/2,y\r", two},
		{"1,Acme,http://a/1,x\n2,\"Two\nlines, here\",http://a/2,y", two},
		{"http://a/1,http://a/2", two},
		{"\"http://a/1\",\"One\"\n\"http://a/2\",\"Two\"", two},
		{"http://a/1\tOne\nhttp://a/2\tTwo", two},
		{"name,files\nAcme,\"http://a/1\nhttp://a/2\"", two},
		{"name,files\nAcme,\"http://a/1, http://a/2\"", two},
		{"name,files\n\"See http://a/1, please\",\"=HYPERLINK(\"\"http://a/2\"\",\"\"x\"\")\"", two},
		{"1. http://a/1\n- http://a/2", two},
		{"<http://a/1>\n“http://a/2”", two},
		{"| Name | URL |\n|---|---|\n| x | http://a/1 |\n| y | http://a/2 |", two},
		{zipped("http://a/1 http://a/2"), two},
		{"http://a/?u=http://b/,http://c/", "http://a/?u=http://b/,http://c/|"},
		{"Name,Logo,Brochure\nAcme,www.a.example,http://a/1\nBolt,b.example/logo.png,htp://a/2", "bad line 2|http://a/1|bad line 3|bad line 3|"},
		{`<?xml version="1.0"?><urlset xmlns="x"><!-- <loc>http://no/</loc> -->
			<url><loc> http://a.example/?a=1&amp;b=&#x32;&c </loc><video:content_loc><![CDATA[http://a.example/v?&amp;]]></video:content_loc></url>
			<url><loc>/relative</loc></url></urlset>`, "http://a.example/?a=1&b=2&c|http://a.example/v?&amp;|bad line 3|"},
	} {
		if got, err := render(iotest.OneByteReader(strings.NewReader(c[0]))); err != nil || got != c[1] {
			t.Errorf("%q: got %s, %v; want %s", c[0], got, err, c[1])
		}
	}
}

func TestWrongFilesAreRefusedWithTheCause(t *testing.T) {
	for list, want := range map[string]string{
		"<urlset><url><loc>http://a/</loc></url>": "ends early",
		"<html></html>":                "not one",
		"PK\x03\x04":                   "CSV",
		"\x1f\x8bjunk":                 "EOF",
		"http://a/\n\x7fELF\x00":       "line 2 holds a NUL",
		strings.Repeat("x", maxLine+1): "line 1 is over",
		zipped(strings.Repeat("#"+strings.Repeat(" ", 1<<16)+"\n", 257)): "16 MiB",
	} {
		if _, err := render(strings.NewReader(list)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", list, err, want)
		}
	}
}

func TestAListIsToldFromWhatItLists(t *testing.T) {
	for _, c := range []struct {
		url, contentType, start string
		want                    bool
	}{
		{"/urls", "text/html", "http://a/1", true},
		{"/export", "text/csv", "Name,URL\nx,http://a/1", true},
		{"/map.gz", "application/gzip", zipped("<urlset>"), true},
		{"/", "text/html", `<a href="http://a/1">`, false},
		{"/film", "text/plain", "#EXTM3U\nhttp://a/1.ts", false},
		{"/app.js", "text/javascript", "// http://a/", false},
		{"/agenda", "application/json", `["http://a/"]`, false},
		{"/film", "video/mp4", "\x00\x00http://a/", false},
	} {
		if got := Resembles(c.url, c.contentType, []byte(c.start)); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add([]byte("url,name\n\"http://a/b c\",x\n"))
	f.Add([]byte("<urlset><loc>http://a/&#65;</loc><!-- x --></urlset>"))
	f.Fuzz(func(t *testing.T, list []byte) {
		_ = Read(bytes.NewReader(list), func(e Entry) bool {
			if again := newEntry(e.Line, e.URL); e.Line < 1 || e.Problem == "" && again.URL != e.URL {
				t.Fatalf("%+v reads again as %+v", e, again)
			}
			return true
		})
	})
}
