package mesh

import (
	"fmt"
	"strconv"
)

// An ID names one run of one node. It is random, so nodes that share a name and
// a config file differ, and a restart shows. Zero is nobody.
//
// It is also the net.Addr of either end of a stream.
type ID uint64

// ParseID is the inverse of String.
func ParseID(text string) (ID, error) {
	id, err := strconv.ParseUint(text, 16, 64)
	if err != nil {
		return 0, fmt.Errorf("%q is not a mesh node's id of 16 hexadecimal digits", text)
	}
	return ID(id), nil
}

// String returns 16 hexadecimal digits, which will do as a URL's host.
func (id ID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// Network implements net.Addr.
func (ID) Network() string { return "mesh" }
