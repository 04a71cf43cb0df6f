package storage

import "path/filepath"

// ForFigures returns the folder for the event's figures, and whether it outlives a
// power cut. They go with the cache, but never onto an AP's own flash, since
// traffic that is not cached at all changes them too.
func (m Machine) ForFigures(cacheDir string) (dir string, lasting bool) {
	on := parseMounts(m.Mounts()).backing(m.resolve(cacheDir))
	if m.isOpenWrt() && (on.holdsSystem() || on.kind == "ubifs") && !on.inRAM() && !m.removable(on) {
		return m.unclaimed("/tmp/" + folderName + "-figures"), false
	}
	return filepath.Join(cacheDir, "figures"), !on.inRAM()
}
