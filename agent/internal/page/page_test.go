package page

import (
	"path"
	"strings"
	"testing"
)

func TestSmallAndSelfContained(t *testing.T) {
	all := string(index)
	files, _ := static.ReadDir("static")
	for _, file := range files {
		content, _ := static.ReadFile("static/" + file.Name())
		if all += string(content); mediaTypes[path.Ext(file.Name())] == "" {
			t.Errorf("%s has no media type", file.Name())
		}
	}
	if len(files) == 0 || len(all) > 100_000 {
		t.Errorf("%d files take %d bytes", len(files), len(all))
	}
	for _, banned := range []string{"innerHTML", "outerHTML", "insertAdjacentHTML", "document.write", "https://", `="http://`, "@import"} {
		text := strings.NewReplacer(`xmlns="http://`, "", `placeholder="http://`, "").Replace(all)
		if strings.Contains(text, banned) {
			t.Errorf("the page has %s", banned)
		}
	}
}
