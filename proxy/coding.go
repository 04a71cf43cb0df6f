package proxy

import (
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/rfc9111"
)

// varyOf returns the request fields that select a response in the store. A coded
// body always varies by Accept-Encoding, whatever its origin says, so no client
// gets a coding that it did not ask for. One that was warmed with no coding
// serves every browser, or each would find its own Accept-Encoding cold.
func (t *transaction) varyOf(response message.Fields) string {
	if t.purpose == toWarm && !response.Has("Content-Encoding") {
		return rfc9111.Vary(response, "accept-encoding")
	}
	return rfc9111.Vary(response)
}
