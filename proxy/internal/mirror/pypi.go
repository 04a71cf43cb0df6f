package mirror

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"net/url"
	"path"
	"strings"

	"golang.org/x/net/html"
)

const (
	simpleJSON = "application/vnd.pypi.simple.v1+json"
	jsonForm   = "json"
	// A file's link is /files/SIGNATURE/DIGEST/URL/NAME. In its resource's path
	// the signature is blank, so that a new certificate renames nothing.
	filesFolder = "files"
	blank       = "-"
	// metadataSuffix is what clients add to a link for the file's metadata (PEP 658).
	metadataSuffix = ".metadata"
)

// pypi is the simple repository API, in HTML (PEP 503) and JSON (PEP 691).
type pypi struct{ index string }

func newPyPI(origin string) pypi {
	if strings.Count(origin, "/") == len("//") {
		origin += "/simple"
	}
	return pypi{origin}
}

func (p pypi) locate(r request) Resource {
	if r.segments[0] == filesFolder && len(r.segments) == 5 {
		return linkedFile(r.segments[1], r.segments[2], r.segments[3], r.segments[4])
	}
	project := strings.Trim(strings.TrimPrefix(r.path, "/simple"), "/")
	if r.segments[0] != "simple" || strings.Contains(project, "/") {
		return Resource{}
	}
	resource := Resource{Class: Document, Path: "/simple/", url: p.index + "/"}
	if project != "" {
		project = normalProject(project) + "/"
		resource = Resource{Class: Document, Path: resource.Path + project, url: resource.url + project, rewrite: rewriteLinks}
	}
	if r.form() == jsonForm || strings.Contains(r.accept, simpleJSON) {
		return resource.inForm(jsonForm, simpleJSON+", text/html; q=0.1")
	}
	return resource.inForm("", "text/html")
}

func normalProject(name string) string {
	return strings.Join(strings.FieldsFunc(strings.ToLower(name), func(c rune) bool { return c == '-' || c == '_' || c == '.' }), "-")
}

func linkedFile(signature, sum, encoded, name string) Resource {
	address, err := base64.RawURLEncoding.Strict().DecodeString(encoded)
	u, notURL := url.Parse(string(address))
	if err != nil || notURL != nil {
		return Resource{}
	}
	// Clients escape the name as they please, so it is taken from the URL.
	r := Resource{
		Class: Release, Path: filePath(blank, sum, encoded, fileName(u)), url: string(address),
		signed: sum + "/" + encoded, signature: signature,
	}
	if d, digested := parseDigest("sha256:" + sum); strings.HasSuffix(name, metadataSuffix) && !strings.HasSuffix(r.Path, metadataSuffix) {
		bare, query, _ := strings.Cut(r.url, "?")
		r.Path, r.url = r.Path+metadataSuffix, strings.TrimSuffix(bare+metadataSuffix+"?"+query, "?")
	} else if digested {
		r.Class, r.digest = Digested, d
	}
	return r
}

func fileName(u *url.URL) string { return url.PathEscape(path.Base(u.Path)) }

func filePath(signature, sum, encoded, name string) string {
	return "/" + strings.Join([]string{filesFolder, signature, sum, encoded, name}, "/")
}

// link returns the mirror's for a reference in an index. It names no host.
func (d delivery) link(reference, sha256 string) string {
	u, err := d.base.Parse(reference)
	if err != nil || u.Scheme != "https" && u.Scheme != d.base.Scheme || u.User != nil || strings.HasSuffix(u.Path, "/") || u.Path == "" {
		return reference
	}
	fragment := strings.TrimSuffix("#"+u.EscapedFragment(), "#")
	if inFragment, named := strings.CutPrefix(u.Fragment, "sha256="); named {
		sha256 = inFragment
	}
	if _, digested := parseDigest("sha256:" + sha256); !digested {
		sha256 = blank
	}
	u.Fragment = ""
	encoded := base64.RawURLEncoding.EncodeToString([]byte(u.String()))
	return filePath(d.sign(sha256+"/"+encoded), sha256, encoded, fileName(u)) + fragment
}

func rewriteLinks(out io.Writer, in io.Reader, d delivery) error {
	if strings.HasSuffix(d.mediaType, "json") {
		return rewriteFiles(out, in, d)
	}
	page := html.NewTokenizer(in)
	page.SetMaxBuf(maxValue)
	for {
		kind := page.Next()
		if kind == html.ErrorToken {
			return ignoreEOF(page.Err())
		}
		text := string(page.Raw())
		if kind == html.StartTagToken || kind == html.SelfClosingTagToken {
			text = d.rewriteTag(page.Token(), text)
		}
		if _, err := io.WriteString(out, text); err != nil {
			return err
		}
	}
}

func (d *delivery) rewriteTag(tag html.Token, raw string) string {
	for i, attribute := range tag.Attr {
		switch {
		case attribute.Key != "href":
		case tag.Data == "a":
			tag.Attr[i].Val = d.link(attribute.Val, "")
			return tag.String()
		case tag.Data == "base":
			if base, err := d.base.Parse(attribute.Val); err == nil {
				d.base = base
			}
			return ""
		}
	}
	return raw
}

// rewriteFiles holds one entry of "files" at a time, whose URL and hash come in any order.
func rewriteFiles(out io.Writer, in io.Reader, d delivery) error {
	const depthOfEntries = 3
	return replaceObjects(out, in, depthOfEntries, func(object []byte) error {
		var file struct{ Hashes struct{ SHA256 string } }
		if _, broken := errors.AsType[*json.SyntaxError](json.Unmarshal(object, &file)); broken {
			return errors.New("the index is not JSON")
		}
		return replaceMembers(out, bytes.NewReader(object), "url", func(reference string) string {
			return d.link(reference, file.Hashes.SHA256)
		})
	})
}

func (pypi) setup(self string) []step {
	return exports("pip", variable{"PIP_INDEX_URL", self + "/simple/"})
}
