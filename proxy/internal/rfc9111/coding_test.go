package rfc9111

import (
	"strings"
	"testing"

	"meshcache/proxy/internal/message"
)

// No request is taken to accept gzip unless it names that coding, or any.
func FuzzAcceptEncoding(f *testing.F) {
	f.Add("br, GZIP ; q=0.5, *;q=0")
	f.Fuzz(func(t *testing.T, field string) {
		request := message.Fields{{Name: "Accept-Encoding", Value: field}}
		accepts := AcceptsGzip(request)
		if accepts && !strings.ContainsAny(field, "zZ*") || OffersBeyondGzip(request) && !accepts {
			t.Errorf("%q is misread", field)
		}
	})
}
