package health

import "cmp"

var reasons = map[string]string{
	"address":       "Sent to an address that the name does not lead to",
	"authorization": "Needs a password",
	"coding":        "Ranges of a file that is kept compressed",
	"method":        "Uploads and forms",
	"no-length":     "Cannot be told from a download cut short",
	"no-lifetime":   "The origin gives no lifetime",
	"no-room":       "Too large for the cache",
	"no-store":      "The origin forbids storing",
	"partial":       "A part that cannot be joined to others",
	"private":       "Private to one visitor",
	"probe":         "Devices checking that they are online",
	"request":       "The visitor forbids storing",
	"rule":          "Never cached, by a rule of yours",
	"set-cookie":    "Sets a cookie",
	"status":        "Errors and temporary redirects",
	"stream":        "WebSockets and event streams",
	"tunnel":        "HTTPS that is not the venue's own",
	"vary":          "Different for every request",
	"visitor-share": "One visitor was filling the cache",
}

// Explain says why traffic passed the cache, given the proxy's name for the reason.
func Explain(reason string) string { return cmp.Or(reasons[reason], reason) }
