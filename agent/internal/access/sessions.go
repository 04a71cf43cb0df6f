package access

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"net/http"
	"slices"
	"time"

	"meshcache/agent/internal/api"
)

const (
	sessionLifetime = 24 * time.Hour
	maxSessions     = 64
	maxLogin        = 4 << 10
)

// A sessionID is the hash of a cookie, so comparing two tells nothing of either.
type sessionID [sha256.Size]byte

type session struct {
	id   sessionID
	ends time.Time
}

// sessions are the browsers that have logged in, the oldest first.
type sessions []session

func (s sessions) has(id sessionID, now time.Time) bool {
	return slices.ContainsFunc(s, func(s session) bool { return s.id == id && now.Before(s.ends) })
}

// cookieName has the port in it, since browsers share cookies among the ports of
// a host, and an operator may reach several APs through tunnels on localhost.
func cookieName(r *http.Request) string {
	_, port := splitHost(r.Host)
	return fmt.Sprint("meshcache-", port)
}

func sessionOf(r *http.Request) sessionID {
	cookie, err := r.Cookie(cookieName(r))
	if err != nil {
		return sessionID{}
	}
	return sha256.Sum256([]byte(cookie.Value))
}

func setCookie(w http.ResponseWriter, r *http.Request, value string, maxAge int) {
	http.SetCookie(w, &http.Cookie{Name: cookieName(r), Value: value, Path: "/", MaxAge: maxAge, HttpOnly: true, SameSite: http.SameSiteStrictMode})
}

// Describe answers with what the caller may do.
func (g *Gate) Describe(w http.ResponseWriter, r *http.Request) {
	held, whyNoMore := g.judge(r)
	api.Reply(w, api.Session{Read: held >= Read, Change: held >= Change, TokenSet: whyNoMore != errNoToken})
}

// LogIn trades the token for a cookie.
func (g *Gate) LogIn(w http.ResponseWriter, r *http.Request) {
	login, ok := api.Receive[api.Login](w, r, maxLogin)
	if !ok {
		return
	}
	secret := rand.Text()
	if refusal := g.open(r, login.Token, secret); refusal != nil {
		refuse(w, refusal)
		return
	}
	setCookie(w, r, secret, int(sessionLifetime.Seconds()))
	api.Reply(w, api.Session{Read: true, Change: true, TokenSet: true})
}

func (g *Gate) open(r *http.Request, token, secret string) *api.Failure {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.token == "" {
		return errNoToken
	}
	if refusal := g.try(r, token); refusal != nil {
		return refusal
	}
	newest := g.sessions[max(len(g.sessions)+1-maxSessions, 0):]
	g.sessions = append(newest, session{sha256.Sum256([]byte(secret)), time.Now().Add(sessionLifetime)}) //nolint:gocritic // the oldest is dropped
	return nil
}

// LogOut ends the caller's session.
func (g *Gate) LogOut(w http.ResponseWriter, r *http.Request) {
	id := sessionOf(r)
	g.mu.Lock()
	g.sessions = slices.DeleteFunc(g.sessions, func(s session) bool { return s.id == id })
	g.mu.Unlock()
	setCookie(w, r, "", -1)
	g.Describe(w, r)
}
