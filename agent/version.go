package agent

import "runtime/debug"

// version is set by the linker for a package.
var version string

// Version names this build: a release, or else a commit, or else "devel".
func Version() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}
