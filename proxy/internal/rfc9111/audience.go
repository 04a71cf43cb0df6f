package rfc9111

import (
	"net/http"
	"strings"
	"time"

	"meshcache/proxy/internal/message"
)

// An Audience is whom a stored response may answer without the origin's word.
//
// RFC 9111 lets a cache share what an origin chose by a cookie, unless it says
// otherwise. Many forget to. So a response is everybody's only if the origin
// gave it a lifetime, or is a file whose ETag it has confirmed both with
// credentials and without.
type Audience uint8

// The audiences.
const (
	unreviewed Audience = iota // the first release stored it, for anybody
	Everybody
	Anonymous // requests with no credentials, like the one that fetched it
	Nobody    // it was fetched with credentials
)

const audienceShift = 3

// Audience returns the record's.
func (r *Record) Audience() Audience { return Audience(r.flags >> audienceShift & 3) }

// SetAudience is for what another node has found out.
func (r *Record) SetAudience(a Audience) {
	r.flags = r.flags&^(3<<audienceShift) | flags(a)<<audienceShift
}

// Suits reports whether the request is in the record's audience.
func (r *Record) Suits(request message.Fields) bool {
	return r.Audience() == Everybody || r.Audience() == Anonymous && !Identifies(request)
}

// Inherit carries over what a validation cannot tell, from the former record.
func (r *Record) Inherit(former *Record) {
	r.flags &= former.flags | ^resumable // a later Date makes no stored bytes' Last-Modified stronger
	if former.Audience() != unreviewed && former.Audience() != r.Audience() {
		r.SetAudience(Everybody)
	}
}

var credentialWords = []string{"cookie", "auth", "token", "key", "session"}

// Identifies reports whether a request has a field that looks like a credential.
func Identifies(request message.Fields) bool {
	for _, f := range request {
		for _, word := range credentialWords {
			if containsFold(f.Name, word) {
				return true
			}
		}
	}
	return false
}

// WithoutCredentials returns the request as an anonymous visitor would send it.
func WithoutCredentials(request message.Fields) (anonymous message.Fields) {
	for _, f := range request {
		if !Identifies(message.Fields{f}) {
			anonymous = append(anonymous, f)
		}
	}
	return anonymous
}

func containsFold(text, lower string) bool {
	for i := 0; i+len(lower) <= len(text); i++ {
		if text[i]|0x20 == lower[0] && strings.EqualFold(text[i:i+len(lower)], lower) {
			return true
		}
	}
	return false
}

// Shareable reports whether the origin has said that others may have a response.
func Shareable(response message.Fields) bool {
	date, _ := ParseDate(response.Get("Date"))
	return shareable(response, parseDirectives(response.Get("Cache-Control")), date)
}

func shareable(response message.Fields, d Directives, date time.Time) bool {
	life, explicit := lifetime(&d, response, date)
	return d.public || !d.noCache && (explicit && life > 0 || d.whileRevalidating.Duration > 0 || d.ifError.Duration > 0) ||
		response.Lists("Vary", "Cookie")
}

// Validators returns the fields that ask whether the record holds for a request,
// or nil if no answer would prove that. A date proves nothing about whose it is.
func (r *Record) Validators(target string, request message.Fields) message.Fields {
	stored := r.Block.Fields()
	byTag := message.Fields(nil).With("If-None-Match", stored.Get("ETag"))
	switch {
	case r.Audience() == Anonymous && r.Suits(request), r.Audience() == Everybody && (byTag == nil || Shareable(stored)):
		return byTag.With("If-Modified-Since", stored.Get("Last-Modified"))
	case r.Audience() == Everybody || IsFile(target, stored):
		return byTag
	}
	return nil
}

// Reviewed reports false for a record of the first release.
func (r *Record) Reviewed() bool { return r.Audience() != unreviewed }

// Review holds a record of the first release to today's rules. It reports false
// if the request would not understand the body.
func (r *Record) Review(target string, request message.Fields, forced bool) bool {
	stored := r.Block.Fields()
	if !forced || r.Status != http.StatusOK {
		d := parseDirectives(stored.Get("Cache-Control"))
		date, _ := ParseDate(stored.Get("Date"))
		life, explicit := lifetime(&d, stored, date)
		if !explicit {
			life = min(life, guessLimit(target, r.Status, stored))
		}
		r.Lifetime = min(r.Lifetime, life)
	}
	if forced || Shareable(stored) || IsFile(target, stored) {
		r.SetAudience(Everybody)
	}
	return !codedUnannounced(stored) || containsFold(request.Get("Accept-Encoding"), strings.ToLower(stored.Get("Content-Encoding")))
}
