// Package page holds the status page. Its files are served as they are written,
// and all that it shows comes from the API.
package page

import (
	"embed"
	"net/http"
	"path"
)

var (
	//go:embed index.html
	index []byte
	//go:embed static
	static embed.FS
)

// An AP has no table of media types, and a desktop's may be wrong.
var mediaTypes = map[string]string{".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml"}

// Serve sends the page itself.
func Serve(w http.ResponseWriter, status int) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = w.Write(index)
}

// ServeFile sends the file that the route's wildcard "file" names.
func ServeFile(w http.ResponseWriter, r *http.Request) {
	name := r.PathValue("file")
	content, err := static.ReadFile("static/" + name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", mediaTypes[path.Ext(name)])
	_, _ = w.Write(content)
}
