package storage

import (
	"os"
	"path/filepath"
	"testing"
)

func TestFiguresStayOffAnAPsFlash(t *testing.T) {
	m := Machine{root: t.TempDir()}
	for path, content := range map[string]string{
		"/etc/openwrt_release": "",
		"/proc/mounts": "/dev/ubi0_1 /overlay ubifs rw 0 0\noverlayfs:/overlay / overlay rw,upperdir=/overlay/upper 0 0\n" +
			"tmpfs /tmp tmpfs rw 0 0\n/dev/sda1 /mnt/stick ext4 rw 0 0\n/dev/ubi1_0 /data ubifs rw 0 0\n",
	} {
		if os.MkdirAll(filepath.Dir(m.root+path), 0o700) != nil || os.WriteFile(m.root+path, []byte(content), 0o600) != nil {
			t.Fatal("cannot write", path)
		}
	}
	for cacheDir, want := range map[string]string{
		"/mnt/stick/meshcache": "/mnt/stick/meshcache/figures", "/tmp/meshcache-ram": "/tmp/meshcache-ram/figures",
		"/srv/cache": "/tmp/meshcache-figures", "/data/cache": "/tmp/meshcache-figures",
	} {
		if dir, lasting := m.ForFigures(cacheDir); dir != want || lasting != (cacheDir == "/mnt/stick/meshcache") {
			t.Errorf("with the cache in %s, figures go to %s, lasting %t", cacheDir, dir, lasting)
		}
	}
}
