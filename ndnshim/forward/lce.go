package forward

import "meshcache/ndnshim/packet"

func init() { strategies["lce"] = func(f *Forwarder) strategy { return lce{f} } }

// lce, leave a copy everywhere, is plain NDN.
type lce struct{ *Forwarder }

func (lce) arrived(*request)                     {}
func (lce) hit(*request, *stored)                {}
func (lce) miss(*request) (*face, packet.Fields) { return nil, packet.Fields{} }
func (s lce) data(a *arrival)                    { s.keep(a) }
