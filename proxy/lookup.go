package proxy

import (
	"errors"
	"net/http"

	"meshcache/proxy/internal/fill"
	"meshcache/proxy/internal/rfc9111"
)

// answerFromStore may leave a copy that needs validating, with errMiss.
func (t *transaction) answerFromStore() error {
	t.lookUp()
	c := &t.copy
	if c.object == nil {
		return errMiss
	}
	t.verdict = verdict{outcome: Hit, collapsed: t.collapsed}
	switch use, suits := c.Use(c.age, t.directivesForCopy()), c.Suits(t.Fields); {
	case t.version != "", suits && use == rfc9111.AsItIs:
	case !t.serveStale:
		return errMiss
	case suits && use == rfc9111.WhileRevalidating:
		t.refresh()
	case t.coversOutage(&c.Record, c.age) && t.proxy.uplink.Hopeless(t.destination().Authority()):
		t.offline, t.detail = true, "stale"
		t.refresh() // which finds out when the origin is back
	default:
		return errMiss
	}
	return t.deliverOrMiss()
}

// directivesForCopy spares a rule's file a whole download for a bare Pragma,
// which some updaters send with every request.
func (t *transaction) directivesForCopy() *rfc9111.Directives {
	if t.directives.Reload() && t.ruleLifetime() > 0 && !t.Fields.Has("Cache-Control") && t.copy.Validators(t.path, t.Fields) == nil {
		return new(rfc9111.Directives)
	}
	return &t.directives
}

// deliverOrMiss lets go of a copy that turns out to be of no use.
func (t *transaction) deliverOrMiss() error {
	err := t.deliver()
	if err != nil && t.status == 0 && (errors.Is(err, fill.ErrAbsent) || errors.Is(err, errChanged)) {
		t.releaseCopy()
		return errMiss
	}
	return err
}

// lookUp sets t.copy to the stored response that the request selects, if any.
func (t *transaction) lookUp() {
	t.releaseCopy()
	t.inflating = false
	fields := t.Fields
	selector := rfc9111.Selector{Request: fields}
	var record rfc9111.Record
	object := t.proxy.store.Find(t.name, func(variant, meta string) (suits bool) {
		record, suits = rfc9111.Decode(meta)
		suits = suits && selector.Selects(variant) && t.suitsCoding(variant, &record)
		t.inflating = suits && t.wouldInflate(variant, &record)
		return suits
	})
	t.variant = selector.Variant()
	if object == nil {
		return
	}
	t.sawCopy = record.Status == http.StatusOK
	understood := record.Reviewed() || record.Review(t.path, fields, t.forcedLifetime(record.Block.Fields()) > 0)
	t.hold(object, record)
	if !understood || !record.Answers(fields) || !t.trusted && !t.settings.origin.Permits(record.Source) ||
		t.version != "" && (!t.copy.isVersion(t.version) || !record.Suits(fields) && !rfc9111.IsFile(t.path, record.Block.Fields())) ||
		fields.Has("If-Match", "If-Unmodified-Since") && !rfc9111.PreconditionsHold(fields, record.Block.Fields()) {
		t.releaseCopy()
	}
}

// isVersion takes a strong validator, or an edition that a later one also covers.
func (c *storedCopy) isVersion(version string) bool {
	if rfc9111.IsEdition(version) {
		return c.edition().Covers(rfc9111.Edition(version))
	}
	return version == rfc9111.Version(c.Block.Fields())
}
