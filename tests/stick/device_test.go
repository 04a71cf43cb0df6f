//go:build system

package stick

import (
	"encoding/binary"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"meshcache/tests/internal/rig"
)

// A device is a file, served over FUSE, that can be slow or hang. A loop device
// makes it a disk, under the kernel's own ext4 and page cache. The test process
// must never touch that disk itself, or it could wait for its own answer.
type device struct {
	image     *os.File
	size      uint64
	writeRate atomic.Int64 // bytes a second; zero for no limit
	hung      sync.Mutex   // held while it hangs
}

// The requests of linux/fuse.h that a file system of one file must know.
const (
	opGetattr, opOpen, opRead, opWrite, opRelease = 3, 14, 15, 16, 18
	opFsync, opFlush, opInit                      = 20, 25, 26
	opForget, opInterrupt                         = 2, 36

	requestHeader, ioHeader, maxWrite = 40, 40, 128 << 10
)

var native = binary.NativeEndian

// serveImage mounts the device over its own image, until the test ends.
func serveImage(t *testing.T, path string) *device {
	image, err := os.OpenFile(path, os.O_RDWR, 0)
	rig.Must(t, err)
	info, err := image.Stat()
	rig.Must(t, err)
	fuse, err := unix.Open("/dev/fuse", unix.O_RDWR|unix.O_CLOEXEC, 0)
	rig.Must(t, err)
	rig.Must(t, unix.Mount("stick", path, "fuse", 0, fmt.Sprintf("fd=%d,rootmode=100600,user_id=0,group_id=0", fuse)))
	t.Cleanup(func() { _ = unix.Unmount(path, unix.MNT_DETACH) })
	d := &device{image: image, size: uint64(info.Size())}
	go d.serve(fuse)
	return d
}

func (d *device) serve(fuse int) {
	defer d.image.Close()
	defer unix.Close(fuse)
	for request := make([]byte, 2*maxWrite); ; {
		n, err := unix.Read(fuse, request)
		if err == unix.ENODEV {
			return // unmounted
		}
		op := native.Uint32(request[4:])
		if err != nil || op == opForget || op == opInterrupt {
			continue
		}
		body, errno := d.answer(op, request[requestHeader:n])
		reply := native.AppendUint32(native.AppendUint32(nil, uint32(16+len(body))), uint32(-int32(errno)))
		_, _ = unix.Write(fuse, append(append(reply, request[8:16]...), body...))
	}
}

func (d *device) answer(op uint32, in []byte) (out []byte, _ unix.Errno) {
	switch op {
	case opInit:
		const major, minor, bigWrites = 7, 22, 1 << 5
		for _, field := range []uint32{major, minor, 0, bigWrites, 0, maxWrite} {
			out = native.AppendUint32(out, field)
		}
	case opGetattr:
		out = make([]byte, 104)
		native.PutUint64(out, 3600) // seconds for which it holds
		native.PutUint64(out[24:], d.size)
		native.PutUint32(out[76:], unix.S_IFREG|0o600)
	case opOpen:
		const directIO = 1
		out = make([]byte, 16)
		native.PutUint32(out[8:], directIO)
	case opRead, opWrite:
		return d.transfer(op, int64(native.Uint64(in[8:])), native.Uint32(in[16:]), in[ioHeader:])
	case opFsync, opFlush, opRelease:
	default:
		return nil, unix.ENOSYS
	}
	return out, 0
}

func (d *device) transfer(op uint32, offset int64, size uint32, data []byte) (out []byte, _ unix.Errno) {
	d.hung.Lock()
	d.hung.Unlock() //nolint:staticcheck // a barrier
	if op == opRead {
		out = make([]byte, size)
		n, _ := d.image.ReadAt(out, offset)
		return out[:n], 0
	}
	if rate := d.writeRate.Load(); rate > 0 {
		time.Sleep(time.Duration(size) * time.Second / time.Duration(rate))
	}
	if _, err := d.image.WriteAt(data, offset); err != nil {
		return nil, unix.EIO
	}
	return native.AppendUint64(nil, uint64(size)), 0
}
