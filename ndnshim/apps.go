package ndnshim

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"meshcache/ndnshim/forward"
	"meshcache/ndnshim/packet"
)

const (
	maxApps      = 64
	writeTimeout = 10 * time.Second // an application that reads nothing for this long is cut off
	acceptPause  = 100 * time.Millisecond
	batchSize    = 16 << 10
)

// listenUnix replaces a socket that a dead process left, and nothing else.
func listenUnix(path string) (*net.UnixListener, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, err
	}
	if info, err := os.Lstat(path); err == nil {
		if info.Mode().Type() != fs.ModeSocket {
			return nil, fmt.Errorf("%s exists and is not a socket", path)
		}
		conn, err := net.DialTimeout("unix", path, time.Second)
		if err == nil {
			conn.Close()
			return nil, fmt.Errorf("another forwarder is listening on %s", path)
		}
		if !errors.Is(err, syscall.ECONNREFUSED) {
			return nil, err
		}
		if err := os.Remove(path); err != nil {
			return nil, err
		}
	}
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	if err != nil {
		return nil, err
	}
	// As with NFD, any user may connect. The folder's mode can narrow that.
	if err := os.Chmod(path, 0o666); err != nil {
		listener.Close()
		return nil, err
	}
	return listener, nil
}

func (s *Shim) acceptApps() {
	for {
		conn, err := s.listener.Accept()
		if err == nil {
			s.addApp(conn)
			continue
		}
		select {
		case <-s.done:
			return
		case <-time.After(acceptPause): // out of descriptors, most likely
		}
	}
}

func (s *Shim) addApp(conn net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || len(s.apps) == maxApps {
		s.log.Debug("NDN application refused", "connected", len(s.apps), "limit", maxApps)
		conn.Close()
		return
	}
	id, out := s.addFace(forward.App, "application")
	s.apps[id] = conn
	s.tasks.Go(func() {
		sendToApp(conn, out)
		conn.Close()
	})
	s.tasks.Go(func() {
		err := s.receiveFromApp(id, conn)
		conn.Close()
		s.mu.Lock()
		defer s.mu.Unlock()
		var ioErr *net.OpError
		if !errors.Is(err, io.EOF) && !errors.As(err, &ioErr) {
			s.noteBad(id, err)
		}
		delete(s.apps, id)
		s.removeFace(id)
	})
}

func (s *Shim) receiveFromApp(id forward.FaceID, conn net.Conn) error {
	reader := bufio.NewReaderSize(conn, batchSize)
	for {
		wire, err := packet.Read(reader)
		if err != nil {
			return err
		}
		frame, err := packet.ParseFrame(wire)
		if err == nil && frame.Count > 1 {
			err = errors.New("fragment on a stream")
		}
		if len(wire) > len(frame.Packet)+frameOverhead {
			// The tables count only the packet, so it must not pin bulky link fields.
			frame.Packet, frame.Token = bytes.Clone(frame.Packet), bytes.Clone(frame.Token)
		}
		s.mu.Lock()
		if s.noteBad(id, err); err == nil {
			s.deliver(id, frame)
		}
		s.mu.Unlock()
	}
}

func sendToApp(conn net.Conn, out outbox) {
	var batch []byte
	for {
		next, more, ok := out.next()
		if !ok {
			return
		}
		if batch = next.frame.Append(batch); more && len(batch) < batchSize {
			continue
		}
		_ = conn.SetWriteDeadline(time.Now().Add(writeTimeout)) // if it fails, so does Write
		if _, err := conn.Write(batch); err != nil {
			return
		}
		batch = batch[:0]
	}
}
