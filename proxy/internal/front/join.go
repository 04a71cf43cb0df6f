package front

import (
	"errors"
	"io"
	"net"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"meshcache/proxy/internal/buffer"
)

// A Splice is a client's connection joined to another, byte for byte.
type Splice struct {
	near, far *net.TCPConn
	upward    sync.WaitGroup
}

// Splice takes over the connection, and sends far all that the client has sent
// and will send, beginning with early. The caller sees to the other direction.
func (c *Conn) Splice(far *net.TCPConn, early []byte) *Splice {
	near, buffered := c.Hijack()
	s := &Splice{near: near, far: far}
	pending := slices.Concat(early, buffered)
	c.dropReader()
	s.upward.Go(func() {
		_, _ = far.Write(pending) // a failure shows in what follows
		pending = nil
		// An origin may answer and hang up before it has read everything.
		if err := forwardIdle(far, near); errors.Is(err, errSource) {
			s.reset()
		} else {
			_ = far.CloseWrite()
		}
	})
	return s
}

// Finish sends the client what comes from far, by way of a reader on that, and
// returns the number of those bytes when both directions have ended. A clean
// end is passed on as one, and an error as a reset.
func (s *Splice) Finish(downward io.Reader) int64 {
	defer s.far.Close()
	defer s.upward.Wait()
	n, err := buffer.Copy(s.near, downward)
	if err == nil {
		_ = s.near.CloseWrite()
	} else {
		s.reset()
	}
	return n
}

func (s *Splice) reset() {
	for _, conn := range [...]*net.TCPConn{s.near, s.far} {
		_ = conn.SetLinger(0)
		_ = conn.Close()
	}
}

var errSource = errors.New("the sender's connection broke")

// forwardIdle copies while holding no buffer between reads, which suits the
// direction that is mostly silent.
func forwardIdle(to io.Writer, from *net.TCPConn) error {
	raw, err := from.SyscallConn()
	for err == nil {
		if raw.Read(readable) != nil {
			return errSource
		}
		b := buffer.Get()
		n, readErr := from.Read(b)
		_, err = to.Write(b[:n])
		buffer.Put(b)
		if errors.Is(readErr, io.EOF) {
			return nil
		} else if readErr != nil {
			return errSource
		}
	}
	return err
}

// readable does not peek, which would take a pending reset off the socket.
func readable(fd uintptr) bool {
	n, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
	return n != 0
}
