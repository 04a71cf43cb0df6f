package mirror

import (
	"bufio"
	"cmp"
	"compress/gzip"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"io"
	"net/http"
	"net/url"

	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/rfc9111"
)

// A Site is a mirror as one visitor has reached it.
type Site struct {
	URL    string   // with no slash at its end
	Secret [32]byte // that all APs have
}

// sign vouches that the registry has pointed to something.
func (s Site) sign(text string) string {
	const size = 16
	mac := hmac.New(sha256.New, s.Secret[:])
	_, _ = io.WriteString(mac, "meshcache link "+text)
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil)[:size])
}

// A delivery is what the rewriting of one document goes by.
type delivery struct {
	Site
	base      *url.URL // of its relative links
	mediaType string
}

// Rewrites reports whether a client gets other bytes than the registry's.
func (r *Resource) Rewrites(request message.Fields) bool {
	return r.rewrite != nil && (r.verbatim == nil || !r.verbatim(request.Get("User-Agent")))
}

// A Filter copies a body, and changes it on the way.
type Filter func(out io.Writer, in io.Reader) error

// Present returns a document's head as a client is to get it, and the filter for
// its body if that needs one. request has the client's own fields.
func (r *Resource) Present(head message.Head, request message.Fields, site Site) (message.Head, Filter) {
	fields := head.Block.Fields()
	base, err := url.Parse(cmp.Or(fields.Get("Content-Location"), r.url))
	rewrites := head.Status == http.StatusOK && err == nil && r.Rewrites(request)
	inflates := rfc9111.Gzipped(head.Block) && (rewrites || !rfc9111.AcceptsGzip(request))
	fields = fields.Without("Content-Location").With("Vary", "Accept, Accept-Encoding, User-Agent")
	if !rewrites && !inflates {
		head.Block = fields.Block()
		return head, nil
	}
	head.Length, head.Block = message.Unknown, fields.Without("Content-Encoding", "ETag", "Last-Modified").Block()
	return head, func(out io.Writer, in io.Reader) (err error) {
		if inflates {
			if in, err = gzip.NewReader(in); err != nil {
				return err
			}
		}
		buffered := bufio.NewWriterSize(out, 16<<10)
		if rewrites {
			err = r.rewrite(buffered, in, delivery{site, base, rfc9111.MediaType(fields)})
		} else {
			_, err = buffered.ReadFrom(in)
		}
		return cmp.Or(err, buffered.Flush())
	}
}
