package mirror

import (
	"bytes"
	"encoding/json"
	"io"
	"net/url"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
)

const origin = "https://registry.example/base"

var (
	zeros = strings.Repeat("0", 64)
	base  = &url.URL{Scheme: "https", Host: "registry.example", Path: "/base/"}
	here  = delivery{Site: Site{URL: "https://event.example"}, base: base}
)

func TestLocate(t *testing.T) {
	for _, c := range []struct {
		kind, target string
		class        Class
		url          string // below the origin; "" for the target
	}{
		{"oci", "/v2/a/b/manifests/v1?ns=x", Document, "/v2/a/b/manifests/v1"},
		{"oci", "/v2/a/manifests/sha256:" + zeros, Digested, ""},
		{"oci", "/v2/blobs/blobs/sha512:" + zeros + zeros, Digested, ""},
		{"oci", "/v2/a/tags/list?n=1&x=2", Document, "/v2/a/tags/list?n=1"},
		{"oci", "/v2/a/blobs/sha256:00", Absent, ""},
		{"oci", "/v2/a/blobs/uploads/1", Absent, ""},
		{"oci", "/v2/a:push/manifests/v1", Absent, ""},
		{"oci", "/v2/_catalog", Absent, ""},
		{"npm", "/@a%2Fb", Document, "/@a%2fb"},
		{"npm", "/@a/b/latest", Document, "/@a%2fb/latest"},
		{"npm", "/base/@a/b/-/b-1.0.0.tgz", Release, "/@a/b/-/b-1.0.0.tgz"},
		{"npm", "/base/-/base-1.0.0.tgz", Release, ""},
		{"npm", "/-/v1/search?text=a", Document, ""},
		{"pypi", "/simple/Zope._Interface", Document, "/zope-interface/"},
		{"pypi", "/simple/a/b", Absent, ""},
		{"go", "/a.example/!b/@v/v0.0.0-20260101000000-0a1b2c3d4e5f.zip", Release, ""},
		{"go", "/a.example/@v/v2.0.0+incompatible.mod", Release, ""},
		{"go", "/a.example/@v/v1.2.info", Document, ""},
		{"go", "/a.example/@v/main.info", Document, ""},
		{"go", "/a.example/@latest", Document, ""},
		{"go", "/sumdb/sum.example/latest", Document, ""},
		{"go", "/sumdb/sum.example/tile/8/0/001", Release, ""},
		{"cargo", "/ba/dg/badge", Document, ""},
		{"cargo", "/-/a@b/1.0.0/" + zeros, Absent, ""},
		{"maven", "/g/a/1.0/a-1.0-sources.jar.sha1", Release, ""},
		{"maven", "/g/a/1.0-SNAPSHOT/a-1.0-SNAPSHOT.jar", Document, ""},
		{"maven", "/g/h/a/maven-metadata.xml", Document, ""},
		{"maven", "/g/..;/a", Absent, ""},
		{"maven", "/g/%252e%252e/a", Absent, ""},
		{"maven", "//other.example/a", Absent, ""},
	} {
		if c.url == "" {
			c.url = c.target
		}
		if r := New(c.kind, base).Locate(c.target, ""); r.Class != c.class || r.Class != Absent && r.url != origin+c.url {
			t.Errorf("%s %s: class %d at %s", c.kind, c.target, r.Class, r.url)
		}
	}
}

func TestCrateURLs(t *testing.T) {
	for crate, want := range map[string]string{"a": "1/1", "ab": "2/2", "Abc": "3/A/3/a", "AbCde": "Ab/Cd/ab/cd"} {
		if got := expand("{prefix}/{lowerprefix}/{crate}-{version}#{sha256-checksum}", crate, "1", "f"); got != want+"/"+crate+"-1#f" {
			t.Errorf("%s: %s", crate, got)
		}
	}
}

func TestLinksInAPage(t *testing.T) {
	var out strings.Builder
	page := `<base href="/other/"><!-- <a href="no"> --><A data-requires-python="&gt;=3" HREF='a+1.whl?b=1&amp;c=2#sha256=` + zeros + `'>a</A>`
	if err := rewriteLinks(&out, strings.NewReader(page), here); err != nil {
		t.Fatal(err)
	}
	link, found := strings.CutPrefix(out.String(), `<!-- <a href="no"> --><a data-requires-python="&gt;=3" href="`)
	link, ended := strings.CutSuffix(link, "#sha256="+zeros+`">a</A>`)
	m := New("pypi", base)
	file, metadata := m.Locate(strings.Replace(link, "+", "%2B", 1), ""), m.Locate(link+".metadata", "")
	if !found || !ended || file.url != "https://registry.example/other/a+1.whl?b=1&c=2" || file.digest.hex != zeros ||
		metadata.url != "https://registry.example/other/a+1.whl.metadata?b=1&c=2" || metadata.Class != Release {
		t.Errorf("%s leads to %+v and %+v", &out, file, metadata)
	}
}

// FuzzLocate holds that a resource's path locates it again, at the origin or by a signed link.
func FuzzLocate(f *testing.F) {
	for _, target := range []string{"/v2/a/manifests/b", "/@a/b", "/simple/A_b", "/a/@v/v1.0.0.zip", "/-/a/1/" + zeros, "/files/s/-/aHR0cDovL2EvYg/b.metadata"} {
		f.Add(target, abbreviated+simpleJSON+manifestTypes[1].name)
	}
	f.Fuzz(func(t *testing.T, target, accept string) {
		for _, kind := range Kinds() {
			m := New(kind, base)
			r := m.Locate(target, accept)
			if r.Class == Absent || r.signed != "" {
				continue
			}
			if again := m.Locate(r.Path, ""); again.Class != r.Class || again.Path != r.Path || again.url != r.url || again.accept != r.accept {
				t.Errorf("%s: %+v, and then %+v", kind, r, again)
			}
			if r.url != "" && !strings.HasPrefix(r.url, origin+"/") {
				t.Errorf("%s: %q leads to %s", kind, target, r.url)
			}
		}
	})
}

// upper does by encoding/json what the fuzzed rewriter is to do.
func upper(value any) any {
	switch v := value.(type) {
	case []any:
		for i := range v {
			v[i] = upper(v[i])
		}
	case map[string]any:
		for name, member := range v {
			if text, is := member.(string); is && name == "url" {
				member = strings.ToUpper(text)
			}
			v[name] = upper(member)
		}
	}
	return value
}

func FuzzDocuments(f *testing.F) {
	f.Add(`{"a": ["url", "b"], "c": "\"url\": \"d\"", "e\"url": "f", "g\\": {"url" : "h\/i", "x": [{"url": 1}, {"url": "}"}]}}`)
	f.Add(`{"url": "a\"b", "b": {"url": "c\\"}}`)
	f.Add(`<a href="a#sha256=b"><base href=":">`)
	f.Fuzz(func(t *testing.T, document string) {
		_ = rewriteLinks(io.Discard, strings.NewReader(document), here)
		_ = rewriteFiles(io.Discard, strings.NewReader(document), here)
		var copied, rewritten bytes.Buffer
		err := replaceObjects(&copied, strings.NewReader(document), 2, func(object []byte) error {
			_, err := copied.Write(object)
			return err
		})
		if err == nil && copied.String() != document {
			t.Errorf("copied as %q", &copied)
		}
		var want, got any
		if len(document) > 4000 || json.Unmarshal([]byte(document), &want) != nil || strings.Contains(document, `\u`) {
			return
		}
		err = replaceMembers(&rewritten, iotest.OneByteReader(strings.NewReader(document)), "url", strings.ToUpper)
		if err != nil || json.Unmarshal(rewritten.Bytes(), &got) != nil {
			t.Fatalf("rewritten as %q, %v", &rewritten, err)
		}
		if !strings.Contains(document, `\"`) && !reflect.DeepEqual(got, upper(want)) {
			t.Errorf("rewritten as %q", &rewritten)
		}
	})
}

func TestOnlyMembersAreReplaced(t *testing.T) {
	const others = `{"a": ["url", "b"], "c": "\"url\": \"d\"", "e\"url": "f", "g\\": {"url" : `
	var out strings.Builder
	if err := replaceMembers(&out, strings.NewReader(others+`"h\/i"}}`), "url", strings.ToUpper); err != nil || out.String() != others+`"H/I"}}` {
		t.Errorf("got %s, %v", &out, err)
	}
}

func FuzzTokens(f *testing.F) {
	f.Add(`Bearer realm="https://a.example/t?scope=x",service="b, c"`, `{"token": "a", "expires_in": 99999999999}`)
	f.Fuzz(func(t *testing.T, challenge, reply string) {
		if address, ok := tokenSource(challenge, "a"); ok && !strings.Contains(address, "scope=repository%3Aa%3Apull") {
			t.Errorf("it would ask %s", address)
		}
		if token, life, err := parseToken([]byte(reply)); err == nil && (strings.ContainsAny(token, "\r\n") || life <= 0 || life > maxTokenLife) {
			t.Errorf("took %q for %v", token, life)
		}
	})
}
