// Package rpc stands in for net/rpc.
//
// memberlist's MessagePack library offers codecs for it, which nobody asks for.
// Merely importing it links encoding/gob and html/template.
package rpc

//nolint:revive // these are only what the library needs in order to compile
type (
	Request struct {
		ServiceMethod string
		Seq           uint64
	}
	Response struct {
		ServiceMethod, Error string
		Seq                  uint64
	}
	ClientCodec interface{ Close() error }
	ServerCodec interface{ Close() error }
)
