package cachestore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// A trap is a FIFO in the place of a slice's file. Opening it blocks in the
// kernel, as on a disk that hangs.
type trap string

func (b *bench) trap(o *Object) trap {
	path := b.current.Load().disk.path(o.file(&slice{}))
	must(b.t, os.MkdirAll(b.current.Load().disk.folderOf(o.file(&slice{})), 0o700))
	must(b.t, syscall.Mkfifo(path, 0o600))
	return trap(path)
}

// blockScribe hangs all writing, until the function returned is called.
func (b *bench) blockScribe() (release func()) {
	o, err := b.Create("trap", "", "", maxInline+1)
	must(b.t, err)
	defer o.Release()
	path, w := b.trap(o), o.NewWriter(0)
	defer w.Close()
	_, err = w.Write(make([]byte, maxInline+1))
	must(b.t, err)
	return sync.OnceFunc(func() {
		_, err := os.ReadFile(string(path))
		must(b.t, err)
		b.Delete("trap")
		b.settle()
	})
}

func (b *bench) spooled() int {
	v := b.current.Load()
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.scribe.spooled
}

func TestHungWritesHoldUpNobody(t *testing.T) {
	t.Parallel()
	b, small := newBench(t, 1<<30), content(1, 40_000)
	b.put("old", small)
	release := b.blockScribe()
	defer release()

	must(t, b.tryPut("small", "", small, int64(len(small))))
	b.expect("small", small)
	b.expect("old", small)
	b.Delete("old")
	for i := range 200 {
		if err := b.tryPut(fmt.Sprint(i), "", make([]byte, 4*SliceSize), 4*SliceSize); !errors.Is(err, errBehind) {
			t.Fatalf("a large body: %v", err)
		}
	}
	if spooled := b.spooled(); spooled > maxSpooled+spoolBlockSize {
		t.Errorf("%d bytes wait in memory", spooled)
	}
	b.Sync()
	if problem := b.Stats().Problem; !strings.Contains(problem, errHung.Error()) {
		t.Errorf("the problem is %q", problem)
	}

	release()
	if spooled := b.spooled(); spooled != 0 {
		t.Errorf("%d bytes are still counted", spooled)
	}
	b.restart()
	b.expect("small", small)
	b.expect("old", nil)
}

func TestPatientWriterSitsOutAHang(t *testing.T) {
	t.Parallel()
	b, data := newBench(t, 1<<30), content(1, 2*maxSpooled)
	release := b.blockScribe()
	defer release()
	o, err := b.Create("a", "", "", int64(len(data)))
	must(t, err)
	w := o.NewWriter(0)
	w.WaitWhile(func() bool { return true })
	time.AfterFunc(3*fullAllowance, release)
	_, err = w.Write(data)
	must(t, err)
	if spooled := b.spooled(); spooled != 0 {
		t.Errorf("it returned with %d bytes unwritten", spooled)
	}
	w.Close()
	o.Release()
	b.expect("a", data)
}

func TestBytesWhoseFileFailsStayForTheirReaders(t *testing.T) {
	b, data := newBench(t, 1<<30), content(1, 100_000)
	o, err := b.Create("a", "", "", int64(len(data)))
	must(t, err)
	must(t, os.MkdirAll(b.current.Load().disk.path(o.file(&slice{})), 0o700))
	release := b.blockScribe() // so that the failure comes after the last write
	w := o.NewWriter(0)
	_, err = w.Write(data)
	must(t, err)
	w.Close()
	release()
	if o.Pin(1) == nil {
		t.Error("it was pinned with no file")
	}
	if !bytes.Equal(readAll(o), data) {
		t.Error("its holder lost bytes that were accepted")
	}
	b.settle()
	if b.find("a", "") != nil || b.spooled() != 0 || b.Stats().Bytes != 0 {
		t.Errorf("after the last holder: %d bytes spooled, %+v", b.spooled(), b.Stats())
	}
}

func TestFilesAreAbsentWhileAReadHangs(t *testing.T) {
	t.Parallel()
	b, data := newBench(t, 1<<30), content(1, 100_000)
	b.put("stuck", data)
	b.put("other", data)
	b.put("inline", data[:100])
	stuck, other := b.find("stuck", ""), b.find("other", "")
	defer stuck.Release()
	must(t, os.Remove(b.current.Load().disk.path(stuck.file(&slice{}))))
	path := b.trap(stuck)

	if _, ok := stuck.Open(0, 1); ok {
		t.Fatal("it opened")
	}
	_, err := other.NewWriter(0).Write(data)
	if from, to := other.Gap(0, 10); from != 0 || to != 10 || !errors.Is(err, errStalled) || b.Stats().Problem == "" {
		t.Errorf("the gap is [%d, %d), writing it gives %v, and %+v", from, to, err, b.Stats())
	}
	b.expect("inline", data[:100])

	time.AfterFunc(2*turn, func() { _ = os.WriteFile(string(path), nil, 0o600) })
	if !other.AwaitDisk(context.Background(), 0) || !bytes.Equal(readAll(other), data) || b.Stats().Damaged != 0 {
		t.Errorf("it did not come back: %+v", b.Stats())
	}
}

func TestWhatWasJustWrittenIsReadWhileAnOldFileHangs(t *testing.T) {
	t.Parallel()
	b, data := newBench(t, 1<<30), content(1, 100_000)
	old := b.current.Load().disk.reads
	old.overdue.Add(1)
	defer old.overdue.Add(-1)
	b.put("new", data)
	b.expect("new", data)
}

func TestGateBoundsWhatIsLeftBehind(t *testing.T) {
	t.Parallel()
	g, hang := newGate(), make(chan struct{})
	var (
		begun, discarded atomic.Int32
		callers          sync.WaitGroup
	)
	for range 4 * gateWidth {
		callers.Go(func() {
			_, err := through(g, func(*progress) (io.Closer, error) {
				begun.Add(1)
				<-hang
				return nil, nil
			}, func(io.Closer) { discarded.Add(1) })
			if !errors.Is(err, errStalled) {
				t.Error(err)
			}
		})
	}
	callers.Wait()
	close(hang)
	eventually(t, "the gate opens", func() bool { return !g.stalled() })
	if begun.Load() > gateWidth || discarded.Load() != begun.Load() {
		t.Errorf("%d reads were begun, and %d results discarded", begun.Load(), discarded.Load())
	}
}

func TestDeletionsDuringAStallHold(t *testing.T) {
	b, data := newBench(t, 1<<30), content(1, 100_000)
	for _, name := range []string{"invalidated", "matched", "kept"} {
		b.put(name, data)
	}
	whileStalled := func(do func()) {
		b.restart()
		lookups := b.current.Load().disk.index.lookups
		lookups.overdue.Add(1)
		b.expect("kept", nil)
		do()
		lookups.overdue.Add(-1)
	}
	whileStalled(func() { b.Invalidate("invalidated") })
	b.expect("invalidated", nil)
	eventually(t, "its file is swept", func() bool { return len(b.files()) == 2 })

	whileStalled(func() { b.DeleteWhere(func(name string) bool { return name == "matched" }) })
	b.expect("matched", nil)
	eventually(t, "the rest is back", func() bool { return readAll(b.find("kept", "")) != nil })
	b.expect("matched", nil)
	b.expect("invalidated", nil)
}

func TestAllowanceTellsASlowDiskFromAFastOne(t *testing.T) {
	for rate, wantLeft := range map[int]bool{1 << 20: false, 10 << 20: false, 25 << 20: true} {
		var a allowance
		now := moment{Time: time.Now()}
		for range 1000 {
			next := moment{Time: now.Add(10 * time.Millisecond)}
			a.earn(rate / 100)
			for range 5 { // visitors who wait together
				a.spend(now, next)
			}
			now = next
		}
		if left := a.left(now.Time); left > 0 != wantLeft {
			t.Errorf("at %d bytes a second, %v is left", rate, left)
		}
	}
}
