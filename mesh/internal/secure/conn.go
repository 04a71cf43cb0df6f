package secure

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/flynn/noise"
)

// A record is a two-byte length, that many sealed bytes, and a tag. An empty
// record ends the stream, so that a cut is not taken for the end.
const (
	lengthSize = 2
	maxRecord  = 16 << 10
	closeGrace = 100 * time.Millisecond
)

var (
	errAltered = errors.New("mesh stream was altered on the way")
	errRetired = errors.New("the key of this mesh stream has been dropped")
)

type buffer [lengthSize + maxRecord + tagSize]byte

// A connection borrows a buffer only while a record is in hand.
var buffers = sync.Pool{New: func() any { return new(buffer) }}

// A Conn is an authenticated, encrypted stream.
type Conn struct {
	Peer Peer
	Kind Kind

	endpoint      *Endpoint
	tcp           net.Conn
	key           venueKey
	send, receive noise.Cipher
	accepted      bool
	retired       atomic.Bool

	readMu   sync.Mutex
	length   [lengthSize]byte
	in       *buffer
	have     int    // bytes of the record so far, its length included
	plain    []byte // what the caller has yet to take, within in
	received uint64
	readErr  error

	writeMu sync.Mutex
	sent    uint64
	unsent  []byte // the end of a record that a deadline interrupted
}

func (e *Endpoint) newConn(tcp net.Conn, s *session, kind Kind, send, receive Key) *Conn {
	return &Conn{
		Peer: Peer{ID: s.id, Addr: s.peer.addr}, Kind: kind,
		endpoint: e, tcp: tcp, key: s.key, send: newCipher(send), receive: newCipher(receive),
	}
}

// retire closes the direction from the end that dialled, which is that of
// requests. An answer under way goes on to its end.
func (c *Conn) retire() {
	c.retired.Store(true)
	if tcp, ok := c.tcp.(*net.TCPConn); ok && c.accepted {
		_ = tcp.CloseRead() // wakes a reader, though Linux still lets bytes in
	}
}

func (c *Conn) Read(p []byte) (_ int, err error) {
	c.readMu.Lock()
	defer c.readMu.Unlock()
	if len(c.plain) == 0 && len(p) > 0 {
		err = c.readRecord()
	}
	if c.accepted && c.retired.Load() {
		err = errRetired
	}
	if err != nil {
		return 0, err
	}
	n := copy(p, c.plain)
	c.plain = c.plain[n:]
	if n > 0 && len(c.plain) == 0 {
		buffers.Put(c.in)
		c.in, c.plain = nil, nil
	}
	return n, nil
}

func (c *Conn) readRecord() error {
	if c.readErr != nil {
		return c.readErr
	}
	if err := c.fill(c.length[:]); err != nil {
		return err
	}
	size := int(binary.BigEndian.Uint16(c.length[:]))
	if size > maxRecord {
		c.readErr = errAltered
		return c.readErr
	}
	if c.in == nil {
		c.in = buffers.Get().(*buffer)
	}
	record := c.in[:lengthSize+size+tagSize]
	if err := c.fill(record); err != nil {
		return err
	}
	c.have = 0
	c.received++
	plain, err := c.receive.Decrypt(record[lengthSize:lengthSize], c.received, c.length[:], record[lengthSize:])
	switch {
	case err != nil:
		c.readErr = errAltered
	case size == 0:
		c.readErr = io.EOF
	default:
		c.plain = plain
	}
	return c.readErr
}

// fill reads on from where the last call stopped, to the end of b.
func (c *Conn) fill(b []byte) error {
	if c.have >= len(b) {
		return nil
	}
	n, err := io.ReadFull(c.tcp, b[c.have:])
	c.have += n
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

func (c *Conn) Write(p []byte) (n int, err error) {
	c.writeMu.Lock()
	defer c.writeMu.Unlock()
	if !c.accepted && c.retired.Load() {
		return 0, errRetired
	}
	for n < len(p) && err == nil {
		var taken int
		taken, err = c.writeRecord(p[n:min(len(p), n+maxRecord)])
		n += taken
	}
	return n, err
}

// writeRecord takes all of plain or none. A record that has begun to leave
// counts as taken, and the next call sends the rest.
func (c *Conn) writeRecord(plain []byte) (taken int, err error) {
	if len(c.unsent) > 0 {
		n, err := c.tcp.Write(c.unsent)
		c.unsent = c.unsent[n:]
		if err != nil {
			return 0, err
		}
	}
	out := buffers.Get().(*buffer)
	defer buffers.Put(out)
	length := binary.BigEndian.AppendUint16(out[:0], uint16(len(plain)))
	record := c.send.Encrypt(length, c.sent+1, length, plain)
	n, err := c.tcp.Write(record)
	if n == 0 {
		return 0, err // nothing sealed with this nonce has left, so it is still unused
	}
	c.sent++
	c.unsent = append([]byte(nil), record[n:]...)
	return len(plain), err
}

// Close ends the stream cleanly, unless a write is under way.
func (c *Conn) Close() error {
	if c.writeMu.TryLock() {
		_ = c.tcp.SetWriteDeadline(time.Now().Add(closeGrace))
		_, _ = c.writeRecord(nil)
		defer c.writeMu.Unlock()
	}
	c.endpoint.untrack(c)
	return c.tcp.Close()
}

// LocalAddr implements net.Conn.
func (c *Conn) LocalAddr() net.Addr { return c.tcp.LocalAddr() }

// RemoteAddr implements net.Conn.
func (c *Conn) RemoteAddr() net.Addr { return c.tcp.RemoteAddr() }

// SetDeadline implements net.Conn.
func (c *Conn) SetDeadline(t time.Time) error { return c.tcp.SetDeadline(t) }

// SetReadDeadline implements net.Conn.
func (c *Conn) SetReadDeadline(t time.Time) error { return c.tcp.SetReadDeadline(t) }

// SetWriteDeadline implements net.Conn.
func (c *Conn) SetWriteDeadline(t time.Time) error { return c.tcp.SetWriteDeadline(t) }
