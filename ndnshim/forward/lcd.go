package forward

import "meshcache/ndnshim/packet"

func init() {
	strategies["lcd"] = func(f *Forwarder) strategy { return lcd{lce{f}} }
	strategies["mcd"] = func(f *Forwarder) strategy { return mcd{lcd{lce{f}}} }
}

// lcd, leave a copy down, stores Data one hop below where it was found
// (Laoutaris, Syntila and Stavrakakis).
type lcd struct{ lce }

func (lcd) hit(r *request, _ *stored) { r.marks = packet.Keep }

func (s lcd) data(a *arrival) {
	if a.handedOver() {
		s.keep(a)
	}
}

// mcd, move the copy down, is lcd that gives its own copy up.
type mcd struct{ lcd }

func (s mcd) hit(r *request, c *stored) {
	s.lcd.hit(r, c)
	if r.from.kind == Peer {
		s.store.remove(c.data.Name)
	}
}
