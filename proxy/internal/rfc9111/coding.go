package rfc9111

import (
	"slices"
	"strconv"
	"strings"

	"meshcache/proxy/internal/message"
)

// archiveExtensions are those of files that are gzip themselves. Some servers
// call that their coding, and a download must not be inflated for it.
var archiveExtensions = []string{".gz", ".svgz", ".tgz"}

// AcceptsGzip reports whether a request has asked for that coding (RFC 9110, 12.5.3).
func AcceptsGzip(request message.Fields) bool {
	anyCoding := false
	for member := range message.Members(request.Get("Accept-Encoding")) {
		switch coding, wanted := readCoding(member); {
		case isGzip(coding):
			return wanted
		case coding == "*":
			anyCoding = wanted
		}
	}
	return anyCoding
}

func readCoding(member string) (coding string, wanted bool) {
	coding, parameter, _ := strings.Cut(member, ";")
	_, value, weighted := strings.Cut(parameter, "=")
	if weighted {
		weight, _ := strconv.ParseFloat(strings.TrimSpace(value), 32)
		return strings.TrimSpace(coding), weight > 0
	}
	return strings.TrimSpace(coding), true
}

func isGzip(coding string) bool {
	return strings.EqualFold(coding, "gzip") || strings.EqualFold(coding, "x-gzip")
}

// OffersBeyondGzip reports whether a request that accepts gzip also offers a
// coding which origins would prefer. None prefers deflate.
func OffersBeyondGzip(request message.Fields) bool {
	for member := range message.Members(request.Get("Accept-Encoding")) {
		coding, wanted := readCoding(member)
		if wanted && !isGzip(coding) && !strings.EqualFold(coding, "deflate") && !strings.EqualFold(coding, "identity") {
			return AcceptsGzip(request)
		}
	}
	return false
}

// Gzipped reports whether a body has that coding, and no other.
func Gzipped(response message.Block) bool { return isGzip(response.Get("Content-Encoding")) }

// Negotiated reports whether an origin may send a response in another coding if asked to.
func Negotiated(response message.Fields) bool {
	kind := MediaType(response)
	return response.Lists("Vary", "Accept-Encoding") || strings.HasPrefix(kind, "text/") ||
		slices.ContainsFunc([]string{"json", "xml", "javascript", "mpegurl", "wasm"}, func(end string) bool { return strings.HasSuffix(kind, end) })
}

// MayInflate reports whether a gzipped response, inflated, is what the origin
// would have sent to somebody who does not accept gzip.
func MayInflate(target string, response message.Fields) bool {
	return Negotiated(response) && !response.Lists("Cache-Control", "no-transform") &&
		!slices.Contains(archiveExtensions, Extension(target)) && !strings.HasSuffix(MediaType(response), "gzip")
}

// Inflated returns the fields of a gzipped response for its inflated body. The
// ETag is made weak, so that no range of one coding is joined to the other.
func Inflated(response message.Fields) message.Fields {
	etag := response.Get("ETag")
	if etag != "" && !strings.HasPrefix(etag, "W/") {
		etag = "W/" + etag
	}
	if !response.Lists("Vary", "Accept-Encoding") {
		response = response.With("Vary", "Accept-Encoding")
	}
	return response.Without("Content-Encoding", "Content-Length", "Content-Digest", "Content-MD5", "Digest", "Repr-Digest", "ETag").With("ETag", etag)
}

// VariesByCoding reports whether a stored variant is for one Accept-Encoding alone.
func VariesByCoding(variant string) bool { return strings.Contains(variant, "accept-encoding") }
