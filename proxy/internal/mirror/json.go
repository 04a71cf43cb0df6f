package mirror

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

// maxValue is the most of a document that is held at a time.
const maxValue = 64 << 10

var errLongValue = fmt.Errorf("an entry of the index is over %d bytes", maxValue)

func ignoreEOF(err error) error {
	if err == io.EOF { //nolint:errorlint // a wrapped one is a broken connection
		return nil
	}
	return err
}

// replaceMembers copies JSON, and replaces each string that has that name. It
// goes from quote to quote: within a string they are escaped, and so never match.
// A value that is longer than its buffer is no URL, and stays.
func replaceMembers(out io.Writer, in io.Reader, name string, replace func(string) string) error {
	const (
		elsewhere = iota
		afterName
		inValue
	)
	pieces, state, opened := bufio.NewReader(in), elsewhere, false
	for {
		piece, err := pieces.ReadSlice('"')
		text, whole := bytes.CutSuffix(piece, []byte(`"`))
		switch {
		case whole && state == inValue:
			piece, state = replaced(piece, replace), elsewhere
		case whole && state == afterName && string(bytes.TrimSpace(text)) == ":":
			state = inValue
		case whole && opened && string(text) == name:
			state = afterName
		default:
			state = elsewhere
		}
		opened = whole && !bytes.HasSuffix(text, []byte(`\`))
		if _, err := out.Write(piece); err != nil {
			return err
		}
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return ignoreEOF(err)
		}
	}
}

// replaced takes and returns a string without its opening quote.
func replaced(rest []byte, replace func(string) string) []byte {
	var value string
	if json.Unmarshal(append([]byte{'"'}, rest...), &value) != nil {
		return rest
	}
	quoted, _ := json.Marshal(replace(value)) // a string cannot fail
	return quoted[1:]
}

// replaceObjects copies JSON, except that each object at that depth is handed to replace.
func replaceObjects(out io.Writer, in io.Reader, depth int, replace func(object []byte) error) error {
	var (
		source                    = bufio.NewReader(in)
		held                      []byte
		level                     int
		quoted, escaped, inObject bool
	)
	flush := func() error {
		_, err := out.Write(held)
		held = held[:0]
		return err
	}
	for {
		c, err := source.ReadByte()
		if err != nil {
			return errors.Join(ignoreEOF(err), flush())
		}
		switch {
		case escaped:
			escaped = false
		case quoted:
			quoted, escaped = c != '"', c == '\\'
		case c == '"':
			quoted = true
		case c == '{' || c == '[':
			if level++; level == depth && c == '{' {
				inObject, err = true, flush()
			}
		case c == '}' || c == ']':
			level--
		}
		switch held = append(held, c); {
		case err != nil:
		case inObject && level < depth:
			inObject, held, err = false, held[:0], replace(held)
		case len(held) >= maxValue && inObject:
			err = errLongValue
		case len(held) >= maxValue:
			err = flush()
		}
		if err != nil {
			return err
		}
	}
}
