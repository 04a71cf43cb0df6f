package counters

// A visitorTag tells whether an object's latest visitor is asking again. Unlike
// visits, it cannot be washed out by a flood of other requests. 0 is nobody.
type visitorTag uint16

func tagOf(visitor uint64) visitorTag { return max(visitorTag(mix(visitor)), 1) }

// visits remember which visitor has lately asked for which object, as
// fingerprints in a direct-mapped table that forgets like the ghosts'. They
// catch a few addresses that take turns.
type visits []uint16

// repeated notes a request, and reports whether the same one is remembered.
func (v *visits) repeated(visitor, id uint64, held int) bool {
	if size := tableSize(held); len(*v) < size {
		*v = make(visits, size)
	}
	i, fingerprint := locate(mix(visitor)^id, len(*v))
	before := (*v)[i]
	(*v)[i] = fingerprint
	return before == fingerprint
}
