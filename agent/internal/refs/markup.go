package refs

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"

	"golang.org/x/net/html"
)

// maxToken bounds one tag or run of text, such as an inline script or image.
const maxToken = 4 << 20

var errLongToken = errors.New("a tag or an inline script in it is over 4 MiB")

// markup reads HTML or XML. encoding/xml would add 300 KB to the agent, and
// refuses the bare ampersands that people write.
type markup struct {
	*html.Tokenizer
	xml bool

	// Of the current token. Names are in lower case.
	kind       html.TokenType
	line       int
	name       string
	attributes attributes

	nextLine int
}

type attributes map[string]string

func newMarkup(r io.Reader, xml bool) *markup {
	m := &markup{Tokenizer: html.NewTokenizer(r), xml: xml, nextLine: 1}
	m.SetMaxBuf(maxToken)
	m.AllowCDATA(xml)
	return m
}

// next reports false at the end of the document, or on an error.
func (m *markup) next() bool {
	m.kind, m.name, m.attributes = m.Next(), "", nil
	m.line = m.nextLine
	m.nextLine += bytes.Count(m.Raw(), []byte("\n"))
	if !m.opens() && m.kind != html.EndTagToken {
		return m.kind != html.ErrorToken
	}
	name, more := m.TagName()
	m.name, m.attributes = string(name), attributes{}
	for more {
		var key, value []byte
		key, value, more = m.TagAttr()
		if _, repeated := m.attributes[string(key)]; !repeated {
			m.attributes[string(key)] = string(value)
		}
	}
	if m.xml {
		m.name = m.name[strings.IndexByte(m.name, ':')+1:]
	}
	// What is in a noscript is loaded by browsers that have scripts turned off.
	if m.xml || m.name == "noscript" || m.kind == html.SelfClosingTagToken && m.name != "script" {
		m.NextIsNotRawText()
	}
	return true
}

func (m *markup) opens() bool {
	return m.kind == html.StartTagToken || m.kind == html.SelfClosingTagToken
}

func (m *markup) closes() bool {
	return m.kind == html.EndTagToken || m.kind == html.SelfClosingTagToken
}

func (m *markup) err() error {
	switch err := m.Err(); {
	case errors.Is(err, io.EOF):
		return nil
	case errors.Is(err, html.ErrBufferExceeded):
		return errLongToken
	default:
		return err
	}
}

// content reads the text of the XML element that has just opened, up to the next tag.
func (m *markup) content() string {
	var text strings.Builder
	for open := m.kind == html.StartTagToken; open && m.next() && m.name == ""; {
		raw := string(m.Raw())
		if inner, literal := strings.CutPrefix(raw, "<![CDATA["); literal {
			raw = strings.TrimSuffix(inner, "]]>")
		} else {
			raw = unescape(raw)
		}
		if m.kind == html.TextToken && text.Len() <= MaxURL {
			text.WriteString(raw)
		}
	}
	return strings.TrimSpace(text.String())
}

// unescape leaves a bare & as it is, where HTML would make a sign of "&copy=1".
func unescape(text string) string {
	parts := strings.Split(text, "&")
	for i, part := range parts[1:] {
		name, rest, closed := strings.Cut(part, ";")
		parts[i+1] = "&" + part
		if closed && (strings.HasPrefix(name, "#") || slices.Contains([]string{"amp", "lt", "gt", "quot", "apos"}, name)) {
			parts[i+1] = html.UnescapeString("&"+name+";") + rest
		}
	}
	return strings.Join(parts, "")
}

// rootElement returns the name of a document's first tag, if no text precedes it.
func rootElement(start []byte) string {
	for m := newMarkup(bytes.NewReader(start), true); m.next(); {
		if m.opens() || m.kind == html.TextToken && len(bytes.TrimSpace(m.Raw())) > 0 {
			return m.name
		}
	}
	return ""
}
