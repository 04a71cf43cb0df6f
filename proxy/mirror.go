package proxy

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"net/netip"
	"strings"

	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/mirror"
)

// MirrorKinds returns what the Mirror of a [Site] may be.
func MirrorKinds() []string { return mirror.Kinds() }

func (t *target) atMirror() bool { return t.site != nil && t.site.mirror != nil }

// locateAtMirror stands in for the rules. The path becomes the resource's own.
func (t *target) locateAtMirror(accept string) {
	t.resource = t.site.mirror.Locate(t.path, accept)
	t.path, t.rule = t.resource.Path, &Rule{Category: t.site.Mirror}
	t.name = t.url()
}

// passesHead reports whether the request is a HEAD for which nothing is fetched
// into the store. A room's checks of one tag must be one request to the registry.
func (r *request) passesHead() bool {
	return r.Method == http.MethodHead && (r.resource == nil || r.resource.Class != mirror.Document && !r.resource.Small)
}

// answerAtMirror never steps aside: only the AP is at a mirror's address.
func (v *visit) answerAtMirror() error {
	resource, site, own := v.resource, v.mirrorSite(), v.Fields
	v.dialled = netip.AddrPort{}
	if refusal := resource.Admits(v.Request, site); refusal != nil {
		return refusal
	}
	switch {
	case resource.Class == mirror.Local:
		fields, body := resource.Reply(site)
		return v.answerLocally(http.StatusOK, fields, body)
	case resource.Rewrites(own):
		v.setFields(nil)
	default:
		v.setFields(own.Without("Cache-Control")) // pip and Maven reload everything
	}
	v.readConditions()
	if resource.Class != mirror.Document {
		return v.runAtMirror()
	}
	out := &presenter{recipient: v.out, turns: v.proxy.filters.of(v.client)}
	out.present = func(head message.Head) (message.Head, mirror.Filter) { return resource.Present(head, own, site) }
	v.out = out
	defer out.close()
	return cmp.Or(v.runAtMirror(), out.close())
}

// mirrorSite keeps the port that the visitor used, which links must have too.
func (v *visit) mirrorSite() mirror.Site {
	var asked target
	if asked.set("https", v.Fields.Get("Host"), "") != nil || asked.host != v.host {
		asked = v.target
	}
	return mirror.Site{URL: "https://" + asked.authority, Secret: v.site.currentTicketKey()}
}

func (v *visit) runAtMirror() error {
	if v.ranges != nil && v.resource.Class == mirror.Digested {
		if v.lookUp(); v.copy.object == nil || !isWhole(v.copy.object) {
			v.ranges = nil // no part is known to be right until the whole is
		}
	}
	if v.ranges != nil {
		v.proxy.memory.ranges.earn(v.id(), v.ranges)
	}
	why := v.request.bypass()
	if why == "" {
		err := v.run()
		if !errors.As(err, &why) || v.status != 0 {
			return err
		}
	}
	return v.passAtMirror(why)
}

// passAtMirror asks the registry as for the store, and keeps nothing.
func (v *visit) passAtMirror(why reason) error {
	v.close()
	v.notePass(why)
	q := v.query()
	q.Sources, q.Head, q.Fields = fetch.Origin, v.Method == http.MethodHead, append(q.Fields, v.Fields.Only("Range")...)
	a, err := v.fetch(q)
	if err != nil {
		return err
	}
	defer a.Body.Close()
	return v.streamBody(a, why)
}

// answerLocally sends a response of the proxy's own.
func (v *visit) answerLocally(status int, fields message.Fields, body string) error {
	v.outcome = Hit
	v.transaction.start(message.Head{Status: status, Length: int64(len(body)), Block: fields.Block()}, -1)
	_, err := io.Copy(v.responder, strings.NewReader(body))
	return err
}
