// Package proxy is the HTTP side of meshcache: a shared cache by RFC 9111 that
// visitors reach by interception, as an explicit proxy, or over TLS for the
// venue's own sites.
//
// A request's journey:
//
//  1. A connection comes in (listen.go). TLS is ended only for a venue site that
//     this node can serve (handshake.go, detour.go). What is not HTTP is joined
//     to its destination (tunnel.go).
//  2. Its entry names what it asks for (target.go, rules.go), and decides once
//     what it may do (request.go). The entries are a visitor (visitor.go), a
//     neighbour (neighbours.go) and a background job (job.go, warm.go, spread.go, read.go).
//  3. What the cache has no part in (bypass.go) goes to the address that the visitor
//     dialled: through goproxy (pass.go), or byte for byte (verbatim.go).
//  4. The rest is a transaction, which looks in the store (lookup.go), and on a
//     miss follows a fetch that is under way (collapse.go).
//  5. Failing that, it fetches or revalidates (forward.go). Package fetch asks the
//     holders, the node that is already fetching, and the origin.
//  6. An answer that may be stored becomes the stored copy (save.go). Any other is
//     streamed to its one recipient (stream.go).
//  7. The copy is delivered (deliver.go, ranges.go), inflated if need be
//     (coding.go, inflate.go), and what it lacks is fetched meanwhile (gaps.go).
//  8. The entry turns an error into a pass, a miss or an error page, and counts the
//     request (report.go, stats.go).
//
// At a package mirror (mirror.go), package mirror names the request in step 2 and
// asks the origin in step 5, and a document is rewritten in step 7 (present.go).
//
// No step calls an earlier one, and nothing that outlives a request refers to it.
package proxy
