package cachestore

import (
	"os"
	"sync"
)

const (
	spoolBlockSize = 32 << 10
	// maxSpooled bounds the bytes on their way to files. The last of that room
	// is for slices that are begun, since only whole ones are kept.
	maxSpooled        = 3 << 20
	maxSpooledToBegin = maxSpooled - SliceSize
)

// A spool is the part of a slice that has yet to reach its file, and can be read
// meanwhile. If the file fails, the rest stays readable for those who hold the
// object, since they may have no other way to it.
type spool struct {
	object *Object
	slice  *slice
	file   *os.File // the scribe's alone

	// Guarded by volume.mu.
	written int32         // bytes in the file
	blocks  []*spoolBlock // those that follow
	queued  bool
	failed  bool
}

type spoolBlock struct {
	bytes []byte
	taken bool // by the scribe, so nothing more is added
	lent  bool // to a reader, so it is never used again
}

var spoolBlocks = sync.Pool{New: func() any { return &spoolBlock{bytes: make([]byte, 0, spoolBlockSize)} }}

// add needs v.mu.
func (sp *spool) add(p []byte) {
	v := sp.object.volume
	for len(p) > 0 {
		if n := len(sp.blocks); n == 0 || sp.blocks[n-1].taken || len(sp.blocks[n-1].bytes) == spoolBlockSize {
			sp.blocks = append(sp.blocks, spoolBlocks.Get().(*spoolBlock))
			v.scribe.spooled += spoolBlockSize
		}
		b := sp.blocks[len(sp.blocks)-1]
		n := min(len(p), spoolBlockSize-len(b.bytes))
		b.bytes, p = append(b.bytes, p[:n]...), p[n:]
	}
	sp.enqueue()
}

// enqueue needs v.mu.
func (sp *spool) enqueue() {
	if !sp.queued {
		sp.queued = true
		sp.object.volume.enqueue(chore{spool: sp})
	}
}

// lend returns some of the bytes from an offset in the slice on, which must be
// among those spooled. It needs v.mu.
func (sp *spool) lend(offset int64) []byte {
	offset -= int64(sp.written)
	i := 0
	for ; offset >= int64(len(sp.blocks[i].bytes)); i++ {
		offset -= int64(len(sp.blocks[i].bytes))
	}
	sp.blocks[i].lent = true
	return sp.blocks[i].bytes[offset:]
}

// shift frees the first block. It needs v.mu.
func (sp *spool) shift() {
	b := sp.blocks[0]
	sp.blocks[0], sp.blocks = nil, sp.blocks[1:]
	sp.object.volume.scribe.spooled -= spoolBlockSize
	if !b.lent {
		*b = spoolBlock{bytes: b.bytes[:0]}
		spoolBlocks.Put(b)
	}
}

// flush writes what has gathered, and ends the spool if no more will come. It
// needs v.mu, and lets go of it for I/O.
func (sp *spool) flush() {
	o, v, s := sp.object, sp.object.volume, sp.slice
	sp.queued = false
	// Only the blocks that are here now, or one download could keep the scribe.
	for n := len(sp.blocks); n > 0 && !sp.failed && s.state != dropped; n-- {
		b := sp.blocks[0]
		b.taken = true
		if err := v.unlocked(func() error { return sp.write(b.bytes) }); err != nil {
			sp.fail(err)
			break
		}
		sp.written += int32(len(b.bytes))
		v.scribe.allowance.earn(len(b.bytes))
		sp.shift()
	}
	ended := s.state == dropped || s.state == done && len(sp.blocks) == 0
	if file := sp.file; file != nil && (ended || sp.failed) {
		sp.file = nil
		if err := v.unlocked(file.Close); err != nil && !sp.failed {
			sp.fail(err)
		}
	}
	if s.spool == nil || s.state != dropped && (!ended || sp.failed) {
		return
	}
	for len(sp.blocks) > 0 {
		sp.shift()
	}
	s.spool = nil
	o.entry.spools--
	if s.state == done && !o.removed {
		v.changed(o.entry)
	}
	v.retire(o.entry)
}

// write does not sync: after a power cut the checksum tells what arrived.
func (sp *spool) write(p []byte) (err error) {
	if sp.file == nil {
		v := sp.object.volume
		err = v.withInodes(func() (err error) {
			sp.file, err = v.disk.createFile(sp.object.file(sp.slice))
			return err
		})
	}
	if err == nil {
		_, err = sp.file.Write(p)
	}
	return err
}

// fail needs v.mu.
func (sp *spool) fail(err error) {
	o, v := sp.object, sp.object.volume
	sp.failed, v.writeErr = true, err
	v.store.wakeUp()
	if sp.slice.state == dropped {
		return
	}
	o.writeErr = err
	if o.refs == 0 {
		o.tidy()
	}
}
