package cachestore

import (
	"fmt"
	"os"
	"sync"
	"testing"
)

func (b *bench) bytesInFiles() (total int64) {
	b.Sync()
	for _, path := range b.files() {
		if info, err := os.Stat(path); err == nil {
			total += info.Size()
		}
	}
	return total
}

func TestWhatReadersStillHoldCountsAgainstTheSize(t *testing.T) {
	const size, begun = 8*SliceSize + SliceSize/2, 5 * SliceSize
	for name, remove := range map[string]func(*bench, *Object){
		"replaced": func(*bench, *Object) {},
		"removed":  func(_ *bench, o *Object) { o.Remove() },
		"purged":   func(b *bench, _ *Object) { b.Delete("a") },
	} {
		for _, early := range []bool{false, true} {
			b, data := newBench(t, size), content(1, begun)
			var held []*Object
			for range 6 {
				o, err := b.Create("a", "", "", 7*SliceSize)
				must(t, err)
				held = append(held, o)
				if early {
					remove(b, o)
				}
				w := o.NewWriter(0)
				_, _ = w.Write(data) // until there is no room
				w.Close()
				remove(b, o)
			}
			if onDisk, s := b.bytesInFiles(), b.Stats(); onDisk > size || onDisk < begun || s.Bytes < onDisk {
				t.Errorf("%s (before its bytes came: %v): %d bytes in files, and %+v", name, early, onDisk, s)
			}
			for _, o := range held {
				o.Release()
			}
			b.Delete("a")
			if onDisk, s := b.bytesInFiles(), b.Stats(); onDisk != 0 || s.Bytes != 0 {
				t.Errorf("%s: after the readers left, %d bytes in files, and %+v", name, onDisk, s)
			}
		}
	}
}

func TestWritersDoNotShareTheSameRoom(t *testing.T) {
	const size = 3*SliceSize + SliceSize/2
	b, data := newBench(t, size), content(1, SliceSize)
	var writers sync.WaitGroup
	start := make(chan struct{})
	for i := range 32 {
		o, err := b.Create(fmt.Sprint(i), "", "", SliceSize)
		must(t, err)
		defer o.Release()
		writers.Go(func() {
			w := o.NewWriter(0)
			defer w.Close()
			<-start
			_, _ = w.Write(data) // three of them fit
		})
	}
	close(start)
	writers.Wait()
	if onDisk := b.bytesInFiles(); onDisk > size || onDisk == 0 {
		t.Errorf("%d bytes in files, in a store of %d", onDisk, size)
	}
}
