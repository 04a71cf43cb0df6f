// Package imports guards the direction in which the project's packages depend
// on each other.
package imports

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

// allowed is what the code in each folder may import of ours, besides that folder.
var allowed = map[string][]string{
	"counters":            nil,
	"mesh":                nil,
	"openwrt":             nil,
	"cachestore":          {"counters"},
	"proxy":               {"cachestore", "counters"},
	"ndnshim":             {"counters", "cachestore/cush"},
	"agent":               {"counters", "cachestore", "proxy", "mesh", "ndnshim", "openwrt"},
	"cross":               {"openwrt"},
	"lab":                 {"counters", "cachestore", "proxy", "mesh", "ndnshim", "openwrt", "agent"},
	"cmd/meshcache":       {"agent"},
	"cmd/meshcache-lab":   {"lab"},
	"cmd/meshcache-venue": {"openwrt"},
	"tests":               {"openwrt/uci", "lab/ports"},
}

func within(path, folder string) bool { return strings.HasPrefix(path+"/", "meshcache/"+folder+"/") }

func TestImportsRunOneWay(t *testing.T) {
	listed, err := exec.Command("go", "list", "-tags", "system", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "meshcache/...").Output()
	if err != nil || len(listed) == 0 {
		t.Fatal("go list:", err)
	}
	for line := range strings.Lines(string(listed)) {
		paths := strings.Fields(line)
		var folders []string
		for folder, others := range allowed {
			if within(paths[0], folder) {
				folders = append([]string{folder}, others...)
			}
		}
		if folders == nil {
			t.Errorf("%s is in no folder of the table", paths[0])
		}
		for _, path := range paths[1:] {
			if strings.HasPrefix(path, "meshcache/") && !slices.ContainsFunc(folders, func(folder string) bool { return within(path, folder) }) {
				t.Errorf("%s imports %s, and may import only from %v", paths[0], path, folders)
			}
		}
	}
}
