package cachestore

import (
	"errors"
	"os"
	"testing"
)

func TestNothingIsMadeBeneathAnUnmountedDisk(t *testing.T) {
	b := newBench(t, 1<<20)
	stick := b.config.Dir + ".stick"
	b.config.Mounted = func() error {
		if _, err := os.Stat(stick); err == nil {
			return errors.New("unmounted")
		}
		return nil
	}
	b.Configure(b.config)
	move := func(from, to string) {
		b.mu.Lock()
		err := os.Rename(from, to)
		b.mu.Unlock()
		must(t, err)
		_, _ = b.upkeep(false), b.upkeep(false) // one to notice, and one to try again
	}
	move(b.config.Dir, stick)
	if _, err := os.Stat(b.config.Dir); err == nil || b.Stats().Problem != "unmounted" {
		t.Fatalf("the folder: %v; the problem: %q", err, b.Stats().Problem)
	}
	if move(stick, b.config.Dir); !b.Stats().OnDisk {
		t.Error("the disk is back, and not in use")
	}
}
