package mirror

import (
	"fmt"
	"html"
	"strings"

	"meshcache/proxy/internal/message"
)

// A step is a line that points some clients at the mirror, and one that undoes it.
type step struct{ clients, use, undo string }

type variable struct{ name, value string }

// exports returns steps that last as long as a terminal, so nobody takes them home.
func exports(clients string, variables ...variable) []step {
	var names, posix, windows []string
	for _, v := range variables {
		names, posix = append(names, v.name), append(posix, v.name+"="+v.value)
		windows = append(windows, "$env:"+v.name+"='"+v.value+"'")
	}
	return []step{
		{clients + " on Linux and macOS", "export " + strings.Join(posix, " "), "unset " + strings.Join(names, " ")},
		{clients + " in PowerShell", strings.Join(windows, "; "), "Remove-Item env:" + strings.Join(names, ", env:")},
	}
}

const pageStart = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>Package mirror</title>
<style>
:root { color-scheme: light dark }
body { font: 1rem/1.5 system-ui, sans-serif; max-width: 46rem; margin: 2rem auto; padding: 0 1rem }
h2 { font-size: 1.1rem; margin-top: 2rem }
pre { background: #8882; padding: .75rem; white-space: pre-wrap; overflow-wrap: anywhere; user-select: all }
</style>
<h1>Package mirror</h1>
<p>This is the event's read-only %s mirror of %s. It works only on the event's network.</p>
`

// asText leaves quotes alone, so that a line can be taken from the source too.
var asText = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")

func (m *Mirror) page(self string) (message.Fields, string) {
	page := fmt.Appendf(nil, pageStart, m.name, html.EscapeString(m.origin))
	for _, s := range m.kind.setup(self) {
		page = fmt.Appendf(page, "<h2>%s</h2>\n<pre>%s</pre>\n<p>To undo it:</p>\n<pre>%s</pre>\n", s.clients, asText.Replace(s.use), asText.Replace(s.undo))
	}
	return message.Fields{
		{Name: "Content-Type", Value: "text/html; charset=utf-8"},
		{Name: "Content-Security-Policy", Value: "default-src 'none'; style-src 'unsafe-inline'"},
	}, string(page)
}

func hostOf(origin string) string {
	_, rest, _ := strings.Cut(origin, "://")
	host, _, _ := strings.Cut(rest, "/")
	return host
}
