// Package access decides who may read the status listener, and who may change
// things through it.
package access

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"time"

	"meshcache/agent/internal/api"
)

// A Right is what a route asks of its caller. Each includes those before it.
type Right int

// The rights.
const (
	Open Right = iota
	Read
	Change
)

var (
	errNoToken = &api.Failure{Status: http.StatusForbidden, Reason: "this AP has no admin_token; set that option and reload, " +
		"or use the meshcache command on the AP, as root or as the user who runs it"}
	errNeedsToken = &api.Failure{Status: http.StatusUnauthorized, Reason: "this needs the admin_token, sent as Authorization: Bearer"}
	errWrongToken = &api.Failure{Status: http.StatusUnauthorized, Reason: "that is not this AP's admin_token"}
	errGuessing   = &api.Failure{Status: http.StatusTooManyRequests, Reason: "too many wrong tokens; wait a few seconds"}
	errOtherSite  = &api.Failure{Status: http.StatusForbidden, Reason: "another site's page may not change anything here"}
)

// A Gate is safe for concurrent use. The zero Gate has no token.
type Gate struct {
	origins http.CrossOriginProtection

	mu       sync.Mutex
	token    string
	guesses  guesses
	sessions sessions
}

// SetToken ends every session if the token is a new one. "" is no token.
func (g *Gate) SetToken(token string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if token = strings.TrimSpace(token); token != g.token {
		g.token, g.sessions = token, nil
	}
}

// Guard lets only callers with a right through to a handler.
func (g *Gate) Guard(needed Right, next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if g.origins.Check(r) != nil {
			refuse(w, errOtherSite)
			return
		}
		if needed > Open {
			if held, whyNoMore := g.judge(r); held < needed {
				refuse(w, whyNoMore)
				return
			}
		}
		next(w, r)
	}
}

// Held returns the caller's right.
func (g *Gate) Held(r *http.Request) Right {
	held, _ := g.judge(r)
	return held
}

func (g *Gate) judge(r *http.Request) (held Right, whyNoMore *api.Failure) {
	if _, owner := r.Context().Value(http.LocalAddrContextKey).(*net.UnixAddr); owner {
		return Change, nil
	}
	if isLocal(r) {
		held = Read
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.token == "" {
		return held, errNoToken
	}
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		if refusal := g.try(r, token); refusal != nil {
			return Open, refusal
		}
		return Change, nil
	}
	if g.sessions.has(sessionOf(r), time.Now()) {
		return Change, nil
	}
	return held, errNeedsToken
}

// try checks a token. A caller with no guesses left is refused unheard, or it
// would still learn which one is right. It needs g.mu.
func (g *Gate) try(r *http.Request, token string) *api.Failure {
	caller, now := g.guesses.of(clientAddress(r.RemoteAddr), isLocal(r)), time.Now()
	if !caller.mayGuess(now) {
		return errGuessing
	}
	given, wanted := sha256.Sum256([]byte(strings.TrimSpace(token))), sha256.Sum256([]byte(g.token))
	if subtle.ConstantTimeCompare(given[:], wanted[:]) == 0 {
		caller.wrong(now)
		return errWrongToken
	}
	caller.right()
	return nil
}

// isLocal reports whether a request is this machine's own. One that a proxy here
// has passed on is not, nor is one from a page whose name now leads to loopback.
func isLocal(r *http.Request) bool {
	for _, name := range []string{"Cdn-Loop", "Via", "Forwarded", "X-Forwarded-For", "X-Real-Ip"} {
		if r.Header[name] != nil {
			return false
		}
	}
	host, _ := splitHost(r.Host)
	_, notAddress := netip.ParseAddr(host)
	return clientAddress(r.RemoteAddr).IsLoopback() && (notAddress == nil || host == "" || strings.EqualFold(host, "localhost"))
}

func splitHost(hostPort string) (host string, port uint64) {
	host, digits, err := net.SplitHostPort(hostPort)
	if err != nil {
		return strings.Trim(hostPort, "[]"), 0
	}
	port, _ = strconv.ParseUint(digits, 10, 16)
	return host, port
}

func clientAddress(remote string) netip.Addr {
	address, _ := netip.ParseAddrPort(remote)
	return address.Addr().Unmap()
}

func refuse(w http.ResponseWriter, refusal *api.Failure) {
	switch refusal.Status {
	case http.StatusUnauthorized:
		Challenge(w)
	case http.StatusTooManyRequests:
		w.Header().Set("Retry-After", strconv.Itoa(int(callerRefill.Seconds())))
	}
	api.Fail(w, refusal.Status, refusal.Reason)
}

// Challenge sets the header that a 401 needs.
func Challenge(w http.ResponseWriter) { w.Header().Set("WWW-Authenticate", `Bearer realm="meshcache"`) }
