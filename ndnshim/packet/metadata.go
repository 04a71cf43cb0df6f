package packet

import (
	"errors"

	"meshcache/ndnshim/internal/tlv"
)

// Metadata is the component 32=metadata. After an object's name it asks for the
// latest version, by the Realtime Data Retrieval protocol.
var Metadata = Name(tlv.Append(nil, typeKeyword, "metadata"))

// EncodeMetadata returns the content of Data that names the latest version.
func EncodeMetadata(latest Name) []byte { return tlv.Append(nil, typeName, latest) }

// ParseMetadata returns the first name in such content.
func ParseMetadata(content []byte) (Name, error) {
	for e, rest, err := tlv.Cut(content); err == nil; e, rest, err = tlv.Cut(rest) {
		if e.Type == typeName && len(e.Value) > 0 {
			return DecodeName(e.Value)
		}
	}
	return "", errors.New("ndn: the metadata names no version")
}
