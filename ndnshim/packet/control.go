package packet

import (
	"errors"
	"fmt"

	"meshcache/ndnshim/internal/tlv"
)

// The part of NFD's management protocol that registers prefixes.
const (
	typeControlResponse   = 101
	typeStatusCode        = 102
	typeStatusText        = 103
	typeControlParameters = 104
	typeFaceID            = 105
	typeCost              = 106
	typeRouteFlags        = 108
	typeOrigin            = 111

	childInherit = 1
)

// Names of NFD's management protocol.
var (
	Management = Component("localhost") + Component("nfd")
	Register   = Management + Component("rib") + Component("register")
	Unregister = Management + Component("rib") + Component("unregister")
)

// A Command registers or unregisters a prefix.
type Command struct {
	Verb   Name // Register or Unregister
	Prefix Name
	Face   uint64 // zero means the sender's
	Origin uint64
}

// Name returns the name of an Interest that gives the command, unsigned.
func (c Command) Name() Name {
	return c.Verb + Component(string(tlv.Append(nil, typeControlParameters, c.parameters())))
}

func (c Command) parameters() []byte {
	b := tlv.AppendNumber(tlv.Append(nil, typeName, c.Prefix), typeFaceID, c.Face)
	return tlv.AppendNumber(b, typeOrigin, c.Origin)
}

// ErrUnsupported is what ParseCommand makes of any other command.
var ErrUnsupported = errors.New("only rib/register and rib/unregister are supported")

// ParseCommand reads the name of a command Interest, in either signed form or
// unsigned. It does not check the signature.
func ParseCommand(name Name) (Command, error) {
	c := Command{Verb: name.Prefix(4)}
	if c.Verb != Register && c.Verb != Unregister {
		return Command{}, ErrUnsupported
	}
	component, _, err := tlv.Cut([]byte(name[len(c.Verb):]))
	if err != nil {
		return Command{}, errors.New("the command has no parameters")
	}
	rest, err := tlv.Whole(component.Value, typeControlParameters)
	named := false
	for err == nil && len(rest) > 0 {
		var e tlv.Element
		switch e, rest, err = tlv.Cut(rest); e.Type {
		case typeName:
			c.Prefix, err = DecodeName(e.Value)
			named = true
		case typeFaceID:
			c.Face, err = e.Number()
		case typeOrigin:
			c.Origin, err = e.Number()
		}
	}
	if err == nil && !named {
		err = errors.New("the command names no prefix")
	}
	return c, err
}

// Accept returns the content of Data that says the command was carried out.
func (c Command) Accept() []byte {
	parameters := c.parameters()
	if c.Verb == Register {
		parameters = tlv.AppendNumber(tlv.AppendNumber(parameters, typeCost, 0), typeRouteFlags, childInherit)
	}
	return tlv.Append(nil, typeControlResponse, tlv.Append(status(200, "OK"), typeControlParameters, parameters))
}

// Refuse returns the content of Data that refuses a command.
func Refuse(code uint64, why error) []byte {
	return tlv.Append(nil, typeControlResponse, status(code, why.Error()))
}

func status(code uint64, text string) []byte {
	return tlv.Append(tlv.AppendNumber(nil, typeStatusCode, code), typeStatusText, text)
}

// CheckResponse returns an error unless content says that a command was carried out.
func CheckResponse(content []byte) error {
	var code uint64
	var text []byte
	rest, err := tlv.Whole(content, typeControlResponse)
	for err == nil && len(rest) > 0 {
		var e tlv.Element
		switch e, rest, err = tlv.Cut(rest); e.Type {
		case typeStatusCode:
			code, err = e.Number()
		case typeStatusText:
			text = e.Value
		}
	}
	if err == nil && code != 200 {
		err = fmt.Errorf("the forwarder answered %d %q", code, text)
	}
	return err
}
