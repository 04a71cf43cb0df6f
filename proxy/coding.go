package proxy

import (
	"slices"
	"strings"

	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/rfc9111"
)

// One copy serves every Accept-Encoding: a plain one as it is, and a gzipped one
// inflated for those who do not accept gzip (inflate.go). So the cache asks
// origins for no other coding, which it could not undo. A body that is coded
// otherwise, or unasked, is kept apart for requests like the one that fetched it.

// onlyGzip asks for more of a gzipped copy, for which no plain one will do.
const onlyGzip = "gzip, identity;q=0"

// withCodings keeps the field's place, by which some origins tell a browser from a robot.
func withCodings(fields message.Fields, accepted string) message.Fields {
	at := slices.IndexFunc(fields, func(f message.Field) bool { return strings.EqualFold(f.Name, "Accept-Encoding") })
	if at < 0 || accepted == "" {
		return fields.Without("Accept-Encoding").With("Accept-Encoding", accepted)
	}
	return slices.Concat(fields[:at], message.Fields{{Name: fields[at].Name, Value: accepted}}, fields[at+1:].Without("Accept-Encoding"))
}

// sharedCodings narrows a request's fields to codings that can serve everybody.
func sharedCodings(fields message.Fields) message.Fields {
	if rfc9111.OffersBeyondGzip(fields) {
		return withCodings(fields, "gzip")
	}
	return fields
}

// varyOf returns the request fields that select the response to a query in the store.
func varyOf(query, response message.Fields) string {
	if !response.Has("Content-Encoding") || rfc9111.Gzipped(response.Block()) && rfc9111.AcceptsGzip(query) {
		return rfc9111.Vary(response, "accept-encoding")
	}
	return rfc9111.Vary(response)
}

// wouldInflate reports whether the request can have that variant only inflated.
func (t *transaction) wouldInflate(variant string, record *rfc9111.Record) bool {
	return !rfc9111.AcceptsGzip(t.Fields) && !rfc9111.VariesByCoding(variant) && rfc9111.Gzipped(record.Block)
}

// suitsCoding reports whether a stored variant's body is of use to the request.
// Parts of one version are only ever joined in one coding.
func (t *transaction) suitsCoding(variant string, record *rfc9111.Record) bool {
	if t.wouldInflate(variant, record) {
		return t.version == "" && rfc9111.MayInflate(t.path, record.Block.Fields())
	}
	return t.version == "" || t.Fields.Get("Accept-Encoding") != onlyGzip || rfc9111.Gzipped(record.Block)
}

// inCodingOfCopy returns a query's fields for more bytes of the copy, which
// another request may have begun.
func (t *transaction) inCodingOfCopy(fields message.Fields) message.Fields {
	switch head := t.copy.Block.Fields(); {
	case t.inflating, rfc9111.Gzipped(t.copy.Block) && rfc9111.AcceptsGzip(fields):
		return withCodings(fields, onlyGzip)
	case !head.Has("Content-Encoding") && rfc9111.Negotiated(head):
		return withCodings(fields, "identity")
	}
	return fields
}
