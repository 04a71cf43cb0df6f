package packet

import (
	"errors"
	"fmt"
	"time"

	"meshcache/ndnshim/internal/tlv"
)

// The commands of NFD's management protocol.
const (
	typeControlResponse   = 101
	typeStatusCode        = 102
	typeStatusText        = 103
	typeControlParameters = 104
	typeFaceID            = 105
	typeCost              = 106
	typeStrategy          = 107
	typeRouteFlags        = 108
	typeExpiry            = 109
	typeOrigin            = 111
)

// Names of NFD's management protocol.
var (
	Management    = Component("localhost") + Component("nfd")
	Register      = Management + Component("rib") + Component("register")
	Unregister    = Management + Component("rib") + Component("unregister")
	SetStrategy   = Management + Component("strategy-choice") + Component("set")
	UnsetStrategy = Management + Component("strategy-choice") + Component("unset")
)

// RouteFlags say how a route bears on longer prefixes. The zero value is NFD's
// default, ChildInherit alone.
type RouteFlags struct {
	NoInherit bool // it is not used for a longer prefix that has routes of its own
	Capture   bool // no shorter prefix's routes are used for this one
}

const childInherit, capture = 1, 2

// Bits returns the flags as the protocol writes them.
func (f RouteFlags) Bits() (bits uint64) {
	if !f.NoInherit {
		bits |= childInherit
	}
	if f.Capture {
		bits |= capture
	}
	return bits
}

// A Command changes a prefix's routes or its forwarding strategy.
type Command struct {
	Verb   Name // Register, Unregister, SetStrategy or UnsetStrategy
	Prefix Name
	Face   uint64 // zero means the sender's
	Origin uint64

	// For Register.
	Cost    uint64
	Flags   RouteFlags
	Expires bool
	Expiry  time.Duration

	Strategy Name // for SetStrategy
}

// Name returns the name of an Interest that gives the command, unsigned.
func (c Command) Name() Name {
	return c.Verb + Component(string(tlv.Append(nil, typeControlParameters, c.parameters())))
}

// parameters are those that the verb takes, and no others: clients check that.
func (c Command) parameters() []byte {
	b := tlv.Append(nil, typeName, c.Prefix)
	switch c.Verb {
	case SetStrategy:
		return tlv.Append(b, typeStrategy, tlv.Append(nil, typeName, c.Strategy))
	case UnsetStrategy:
		return b
	}
	b = tlv.AppendNumber(tlv.AppendNumber(b, typeFaceID, c.Face), typeOrigin, c.Origin)
	if c.Verb == Register {
		b = tlv.AppendNumber(tlv.AppendNumber(b, typeCost, c.Cost), typeRouteFlags, c.Flags.Bits())
		if c.Expires {
			b = tlv.AppendNumber(b, typeExpiry, uint64(c.Expiry.Milliseconds()))
		}
	}
	return b
}

// ErrUnsupported is what ParseCommand makes of any other command.
var ErrUnsupported = errors.New("the supported commands are rib/register, rib/unregister, strategy-choice/set and strategy-choice/unset")

// ParseCommand reads the name of a command Interest, in either signed form or
// unsigned. It does not check the signature.
func ParseCommand(name Name) (Command, error) {
	c := Command{Verb: name.Prefix(4)}
	if c.Verb != Register && c.Verb != Unregister && c.Verb != SetStrategy && c.Verb != UnsetStrategy {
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
		if e, rest, err = tlv.Cut(rest); err == nil {
			named, err = named || e.Type == typeName, c.set(e)
		}
	}
	if err == nil && !named {
		err = errors.New("the command names no prefix")
	}
	return c, err
}

func (c *Command) set(e tlv.Element) (err error) {
	switch e.Type {
	case typeName:
		c.Prefix, err = DecodeName(e.Value)
	case typeFaceID:
		c.Face, err = e.Number()
	case typeOrigin:
		c.Origin, err = e.Number()
	case typeCost:
		c.Cost, err = e.Number()
	case typeRouteFlags:
		var bits uint64
		bits, err = e.Number()
		c.Flags = RouteFlags{NoInherit: bits&childInherit == 0, Capture: bits&capture != 0}
	case typeExpiry:
		c.Expires = true
		c.Expiry, err = e.Duration(time.Millisecond)
	case typeStrategy:
		var name []byte
		if name, err = tlv.Whole(e.Value, typeName); err == nil {
			c.Strategy, err = DecodeName(name)
		}
	}
	return err
}

// Accept returns the content of Data that says the command was carried out.
func (c Command) Accept() []byte { return response(200, "OK", c.parameters()) }

// Refuse returns the content of Data that refuses a command. It has parameters,
// though empty ones, since some clients cannot read a response without them.
func Refuse(code uint64, why error) []byte { return response(code, why.Error(), nil) }

func response(code uint64, text string, parameters []byte) []byte {
	b := tlv.Append(tlv.AppendNumber(nil, typeStatusCode, code), typeStatusText, text)
	return tlv.Append(nil, typeControlResponse, tlv.Append(b, typeControlParameters, parameters))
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
