//go:build system

package transparent

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"

	"meshcache/tests/internal/rig"
)

// withCurl accounts for the body, the status and the type. A row that names no
// {url} has its own added.
func withCurl(from *route, _ int, r row) (string, error) {
	url := "http://" + rig.WebName + r.path("curl")
	args := []string{"-qsS", "--http0.9", "--compressed", "--location", "--max-time", fmt.Sprint(patience.Seconds()), "--write-out", "\n%{http_code} %{content_type}\n"}
	for _, flag := range r.curl {
		args = append(args, strings.ReplaceAll(flag, "{url}", url))
	}
	if !strings.Contains(strings.Join(r.curl, " "), "Accept-Encoding") {
		args = append(args, "-H", "Accept-Encoding: deflate, gzip") // which others curl offers depends on its build
	}
	if !strings.Contains(strings.Join(r.curl, " "), "{url}") {
		args = append(args, url)
	}
	var complaint bytes.Buffer
	cmd := from.visitor.Command("curl", args...)
	cmd.Stdin, cmd.Stderr = strings.NewReader(large), &complaint
	output, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%w: %s", err, bytes.TrimSpace(complaint.Bytes()))
	}
	return string(output), err
}

// fetch leaves cookies out, so that no row changes another's request.
const fetch = `async url => {
	const ask = (url, options) => fetch(url, { credentials: 'omit', signal: AbortSignal.timeout(%d), ...options })
	const response = await ask(%s)
	const body = new TextDecoder('latin1').decode(await response.arrayBuffer())
	return response.status + ' ' + response.headers.get('Content-Type') + '\n' + body
}`

// withChromium accounts for the status, the type and the body.
func withChromium(from *route, visit int, r row) (string, error) {
	result, err := from.tabs[visit].Eval(fmt.Sprintf(fetch, patience.Milliseconds(), cmp.Or(r.chromium, "url")), r.path("chromium"))
	if err != nil {
		return "", fmt.Errorf("%.44s", err.Error()) // the rest is a stack
	}
	return result.Value.Str(), nil
}
