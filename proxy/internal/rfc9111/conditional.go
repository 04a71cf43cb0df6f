package rfc9111

import (
	"strings"

	"meshcache/proxy/internal/message"
)

// Version returns the strong validator of a response, or "" if it has none
// (RFC 9110, 8.8). Only bytes of one version are ever put together.
func Version(response message.Fields) string {
	if etag := response.Get("ETag"); etag != "" {
		if strings.HasPrefix(etag, "W/") {
			return ""
		}
		return etag
	}
	field := response.Get("Last-Modified")
	modified, hasModified := ParseDate(field)
	if date, dated := ParseDate(response.Get("Date")); hasModified && dated && date.After(modified) {
		return field
	}
	return ""
}

// SameRepresentation reports whether nothing in two heads tells their bodies apart.
func SameRepresentation(a, b message.Fields) bool {
	etag := a.Get("ETag")
	return etag == b.Get("ETag") && a.Get("Content-Encoding") == b.Get("Content-Encoding") &&
		(etag != "" || a.Get("Last-Modified") == b.Get("Last-Modified"))
}

// Confirms reports whether a 304 is about the stored response (RFC 9111, 4.3.4).
func Confirms(stored, update message.Fields) bool {
	ours, theirs := stored.Get("ETag"), update.Get("ETag")
	return ours == "" || theirs == "" || strings.TrimPrefix(ours, "W/") == strings.TrimPrefix(theirs, "W/")
}

// NotModified reports whether the client already has the stored response.
func NotModified(request, stored message.Fields) bool {
	if tags := request.Get("If-None-Match"); tags != "" {
		etag := strings.TrimPrefix(stored.Get("ETag"), "W/")
		for tag := range message.Members(tags) {
			if tag == "*" || etag != "" && strings.TrimPrefix(tag, "W/") == etag {
				return true
			}
		}
		return false
	}
	since, asked := ParseDate(request.Get("If-Modified-Since"))
	modified, known := ParseDate(stored.Get("Last-Modified"))
	if !known {
		modified, known = ParseDate(stored.Get("Date"))
	}
	return asked && known && !modified.After(since)
}

// PreconditionsHold reports whether If-Match and If-Unmodified-Since surely
// hold for the stored response. Refusing a request is left to the origin.
func PreconditionsHold(request, stored message.Fields) bool {
	if tags := request.Get("If-Match"); tags != "" {
		for tag := range message.Members(tags) {
			if tag == "*" || tag == Version(stored) {
				return true
			}
		}
		return false
	}
	since, asked := ParseDate(request.Get("If-Unmodified-Since"))
	modified, known := ParseDate(stored.Get("Last-Modified"))
	return !asked || known && !modified.After(since)
}

// RangeApplies evaluates If-Range.
func RangeApplies(request, stored message.Fields) bool {
	validator := request.Get("If-Range")
	return validator == "" || validator == Version(stored) ||
		validator == Version(stored.Without("ETag"))
}
