package refs

import (
	"errors"
	"html"
	"strings"
	"testing"
	"testing/iotest"
)

const document = "https://a.example/d/doc"

// found writes references shortly: a link starts with >, and a guess with ?.
func found(format Format, text string) (string, error) {
	var all []string
	err := Find(format, document, iotest.OneByteReader(strings.NewReader(text)), func(r Ref) bool {
		url := strings.TrimPrefix(strings.TrimPrefix(r.URL, "https://a.example/d/"), "https://a.example")
		all = append(all, []string{Need: "", Link: ">", Guess: "?"}[r.Role]+url)
		return true
	})
	return strings.Join(all, " "), err
}

var samples = []struct {
	format     Format
	text, want string
}{
	{HTML, `<!-- <img src=no> --><IMG SRC=a.png src=no><a href="p?x=1&amp;y=2&copy=3#top">x</a><a href="#top"></a><a href="mailto:a@b">
		<textarea><img src=no></textarea><img src="data:image/png;base64,AA=="><noscript><img src=b.png></noscript><form action=no>`,
		"a.png >p?x=1&y=2&copy=3 b.png"},
	{HTML, `<base target=x><base href="/b/"><base href="/no/"><link rel="Shortcut Icon" href=i.ico><link rel=preconnect href=//no.example>
		<link rel=stylesheet href=//cdn.example/s.css><link rel=canonical href=no><body>`, "/b/i.ico https://cdn.example/s.css"},
	{HTML, `<html><picture><source srcset="a,b.webp 1x,c.webp 2x , d.webp, e.webp"></picture><link rel=preload imagesrcset="f.png 9w">`,
		"a,b.webp c.webp d.webp e.webp f.png ?/favicon.ico"},
	{HTML, `<video poster=p.jpg><source src=v.m3u8><track src=t.vtt></video><p style="background:url(&quot;s.png&quot;)"><div data-film="f.mpd" data-x="y">
		<style>@import "i.css";</style><script type=module>import "./m.js"; "<img src=no>"</script><script type=application/ld+json>"/no.png"</script>
		<script type=importmap>{"imports":{"x":"/x.js","y/":"/y/"}}</script><meta http-equiv=Refresh content="0; URL='next'">`,
		"p.jpg v.m3u8 t.vtt s.png ?f.mpd i.css m.js /x.js >next"},
	{HTML, `<svg><title/><use xlink:href="s.svg#a"/><use href="#b"/><image href="café 1.png"/></svg>`, "s.svg caf%C3%A9%201.png"},
	{CSS, `@namespace url(http://no.example/);@import/**/'a.css' screen;@import URL( b.css );/* url(no) */a{content:"url(no)";background:url("c).png"),url(d\).png);
		mask:url(#m);b:image-set("e.png" type("image/png") 1x,url(f.png) 2x,'g.png' 3x);c:"no"}.a\"b{src:url(\66 ont.woff2?#iefix)format("woff2")}`,
		"a.css b.css c).png d).png e.png f.png g.png font.woff2?"},
	{Script, "import a,{b as c}from'./a.js';export*from\"../b.js\";import'/c.js';import d from'bare';// import './no.js'\n/* import './no.js' */" +
		"x=\"import './no.js'\";y=/['\"/]import/g;z=a/2;import(`./lazy.js`);w=b++/2;import('./no'+n+'.js');`${{a:`}`}.a+import('./in.js')}/no.js`;Array.from('/no')",
		"a.js /b.js /c.js lazy.js in.js"},
	{Script, `new URL("w.wasm",import.meta.url);m=["assets/x.css","\/img\u002fl.png","text/css","a.js",".png"];new Worker("w.js");importScripts("s.js")`,
		"?w.wasm ?/assets/x.css ?/img/l.png ?/w.js s.js"},
	{Manifest, "\ufeff" + `{"start_url":"/?app","icons":[{"src":"i.png"}],"shortcuts":[{"url":"s","icons":[{"src":"j.png"}]}]}`, ">/?app >s i.png j.png"},
	{HLS, "#EXTM3U\r\n#EXT-X-MEDIA:NAME=\"a,URI=\",URI=\"en.m3u8\"\r\n#EXT-X-STREAM-INF:BANDWIDTH=1\r\nlow.m3u8\r\n\r\n#EXT-X-I-FRAME-STREAM-INF:URI=\"i.m3u8\"",
		"en.m3u8 low.m3u8 i.m3u8"},
	{HLS, "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-KEY:METHOD=AES-128,URI=\"k\"\n#EXT-X-MAP:URI=\"init.mp4\"\n#EXTINF:2,\n0.m4s\n# no\n#EXT-X-ENDLIST", "k init.mp4 0.m4s"},
	{DASH, `<MPD mediaPresentationDuration="P0Y0M0DT0H0M5.0S"><BaseURL>v/</BaseURL><Period><AdaptationSet>
		<SegmentTemplate timescale="10" duration="20" initialization="$RepresentationID$.mp4" media="$RepresentationID$-$Number%03d$"/>
		<Representation id="a"/><Representation id="b"><SegmentTemplate startNumber="7" duration="25"/></Representation></AdaptationSet></Period></MPD>`,
		"v/a.mp4 v/a-001 v/a-002 v/a-003 v/b.mp4 v/b-007 v/b-008"},
	{DASH, `<MPD mediaPresentationDuration="PT1M"><Period duration="PT50S"><AdaptationSet><Representation><BaseURL>whole.mp4?a&amp;b</BaseURL><SegmentBase/></Representation>
		<Representation><SegmentList><Initialization sourceURL="i"/><SegmentURL media="s"/></SegmentList></Representation></AdaptationSet></Period>
		<Period><AdaptationSet><Representation bandwidth="9"><SegmentTemplate media="$Bandwidth$$$$Time$"><SegmentTimeline><S t="1" d="2" r="1"/><S d="3" r="-1"/>
		</SegmentTimeline></SegmentTemplate></Representation></AdaptationSet></Period></MPD>`, "whole.mp4?a&b i s 9$1 9$3 9$5 9$8"},
	{Sitemap, `<urlset><url><loc>https://a.example/p?a&copy=1</loc><image:loc><![CDATA[/i?&amp;]]></image:loc></url></urlset>`, ">/p?a&copy=1 >/i?&amp;"},
}

func TestReferences(t *testing.T) {
	for _, s := range samples {
		if got, err := found(s.format, s.text); got != s.want || err != nil {
			t.Errorf("%s\ngot  %s, %v\nwant %s", s.text, got, err, s.want)
		}
	}
}

func TestWhatCannotBeFollowedIsReported(t *testing.T) {
	for _, c := range []struct {
		format Format
		text   string
		want   error
	}{
		{HLS, "#EXTM3U\n#EXT-X-TARGETDURATION:2\n0.ts", ErrLive},
		{DASH, `<MPD type="dynamic"/>`, ErrLive},
		{DASH, `<MPD><Period><AdaptationSet><Representation><SegmentTemplate><SegmentTimeline><S d="1" r="999999999999"/></SegmentTimeline>
			</SegmentTemplate></Representation></AdaptationSet></Period></MPD>`, errLongPresentation},
		{HTML, "<script>" + strings.Repeat("x", maxToken), errLongToken},
	} {
		if err := Find(c.format, document, strings.NewReader(c.text), func(Ref) bool { return true }); !errors.Is(err, c.want) {
			t.Errorf("%.40s: got %v, want %v", c.text, err, c.want)
		}
	}
}

func TestResolveSpellsAsABrowserDoes(t *testing.T) {
	for reference, want := range map[string]string{
		"../../a/./b":               "https://a.example/a/b",
		"100%.png":                  "https://a.example/d/100%.png",
		"a%2fb%7E[1](2)é":           "https://a.example/d/a%2fb%7E[1](2)%C3%A9",
		`\x\y?a\b 'c'`:              `https://a.example/x/y?a\b%20%27c%27`,
		" HTTP://u:p@B.example:80 ": "http://b.example/",
		"?q":                        document + "?q",
		"a\n/b":                     "https://a.example/d/a/b",
		"javascript:go()":           "",
		"http://":                   "",
	} {
		if got, ok := Resolve(document, reference); ok != (want != "") || ok && got != want {
			t.Errorf("%q: got %q, %v; want %q", reference, got, ok, want)
		}
	}
}

func TestIdentify(t *testing.T) {
	for _, c := range []struct {
		url, contentType, start string
		want                    Format
	}{
		{"/", "Text/HTML; charset=utf-8", "", HTML},
		{"/a.js", "text/html", "<!doctype html>", HTML},
		{"/a.mjs?v=1", "application/octet-stream", "", Script},
		{"/film", "text/plain", "\ufeff#EXTM3U", HLS},
		{"/film", "text/xml", `<?xml version="1.0"?> <!-- x --> <MPD>`, DASH},
		{"/map", "text/html", "<sitemapindex>", Sitemap},
		{"/a.txt", "text/plain", "see <urlset>", Opaque},
		{"/a.css", "image/png", "", Opaque},
	} {
		if got := Identify(c.url, c.contentType, []byte(c.start)); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

// Whatever is found is a URL that can be sent, and nothing follows a stop.
func FuzzFind(f *testing.F) {
	for _, s := range samples {
		f.Add(uint8(s.format), s.text)
	}
	f.Fuzz(func(t *testing.T, format uint8, text string) {
		const enough = 50
		count := 0
		_ = Find(Format(format), document, strings.NewReader(text), func(r Ref) bool {
			if count++; count > enough || !strings.HasPrefix(r.URL, "http") || strings.ContainsAny(r.URL, " \r\n#") {
				t.Fatalf("reference %d is %q", count, r.URL)
			}
			return count < enough
		})
	})
}

func FuzzSitemap(f *testing.F) {
	f.Add("http://a/caf\u00e9?a=1&b=<2>")
	f.Fuzz(func(t *testing.T, url string) {
		var got []Location
		err := ReadSitemap(strings.NewReader("<urlset><loc>"+html.EscapeString(url)+"</loc></urlset>"), func(l Location) bool {
			got = append(got, l)
			return true
		})
		if err != nil || len(got) != 1 || got[0].URL != strings.TrimSpace(url) {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}
