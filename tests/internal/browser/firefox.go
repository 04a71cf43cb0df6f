package browser

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"meshcache/tests/internal/rig"
)

// firefoxPreferences keep it to few processes, and let a script start a video.
const firefoxPreferences = `user_pref("fission.autostart", false);
user_pref("dom.ipc.processCount", 1);
user_pref("dom.ipc.processPrelaunch.enabled", false);
user_pref("media.autoplay.default", 0);
user_pref("network.proxy.type", 0);
`

var biDiURL = regexp.MustCompile(`WebDriver BiDi listening on (\S+)\n`)

// A Firefox is driven by WebDriver BiDi, which it speaks without a driver.
type Firefox struct {
	t      testing.TB
	ctx    context.Context
	socket *websocket.Conn
	calls  int
	failed []string
}

// StartFirefox runs a headless one with a new profile until the test ends. It
// accepts any certificate.
func StartFirefox(t testing.TB, host *rig.Host) *Firefox {
	t.Helper()
	profile := newProfile(t, host)
	rig.Must(t, os.WriteFile(filepath.Join(profile, "user.js"), []byte(firefoxPreferences), 0o600))
	ctx, logPath := launch(t, profile, host.Command("firefox-esr", "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port=0", "about:blank"))
	var endpoint [][]byte
	rig.Eventually(t, "Firefox listens; is the package firefox-esr installed?", func() bool {
		log, _ := os.ReadFile(logPath)
		endpoint = biDiURL.FindSubmatch(log)
		return endpoint != nil
	})
	options := &websocket.DialOptions{HTTPClient: &http.Client{Transport: host.Transport(t, "")}}
	socket, _, err := websocket.Dial(ctx, string(endpoint[1])+"/session", options) //nolint:bodyclose // the library does
	rig.Must(t, err)
	t.Cleanup(func() { _ = socket.CloseNow() })
	socket.SetReadLimit(-1)
	f := &Firefox{t: t, ctx: ctx, socket: socket}
	f.call("session.new", `{"capabilities": {"alwaysMatch": {"acceptInsecureCerts": true}}}`)
	f.call("session.subscribe", `{"events": ["network.responseCompleted", "network.fetchError"]}`)
	return f
}

type biDiResult struct {
	Context, UserContext string
	Result               struct{ Value string }
	ExceptionDetails     struct{ Text string }
}

// call notes the requests that fail while it waits for its answer.
func (f *Firefox) call(method, params string, args ...any) biDiResult {
	f.t.Helper()
	f.calls++
	command := fmt.Sprintf(`{"id": %d, "method": %q, "params": %s}`, f.calls, method, fmt.Sprintf(params, args...))
	rig.Must(f.t, wsjson.Write(f.ctx, f.socket, json.RawMessage(command)))
	for {
		var m struct {
			ID            int
			Type, Message string
			Result        biDiResult
			Params        struct {
				ErrorText string
				Request   struct{ URL string }
				Response  struct{ Status int }
			}
		}
		rig.Must(f.t, wsjson.Read(f.ctx, f.socket, &m))
		switch event := m.Params; {
		case m.Type == "error":
			f.t.Fatalf("Firefox: %s: %s", command, m.Message)
		case m.ID == f.calls:
			return m.Result
		case event.Response.Status >= http.StatusBadRequest || event.ErrorText != "" && event.ErrorText != "NS_BINDING_ABORTED":
			f.failed = append(f.failed, fmt.Sprint(event.Request.URL, ": ", event.Response.Status, event.ErrorText))
		}
	}
}

// Browse opens each URL in turn, in a session with an empty cache. It returns
// the text that a script resolves to on each, and the requests that failed.
func (f *Firefox) Browse(script string, urls ...string) (results, failed []string) {
	f.t.Helper()
	session := f.call("browser.createUserContext", `{}`).UserContext
	tab := f.call("browsingContext.create", `{"type": "tab", "userContext": %q}`, session).Context
	f.failed = nil
	for _, url := range urls {
		f.call("browsingContext.navigate", `{"context": %q, "url": %q, "wait": "complete"}`, tab, url)
		got := f.call("script.evaluate", `{"target": {"context": %q}, "expression": %q, "awaitPromise": true}`, tab, script)
		results = append(results, got.Result.Value+got.ExceptionDetails.Text)
	}
	return results, f.failed
}
