package secure

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"time"

	"meshcache/mesh/internal/wire"
)

// A stream opens with a header that names a session and a counter, from which
// both ends derive its keys. A counter is taken once, so a recording of a
// stream cannot be played again. The answer is a bare tag.

const (
	openSize    = headerSize + 1 + tagSize
	openTimeout = 3 * time.Second // unless Config.Patience says otherwise
	maxOpening  = 128
	maxStreams  = 1024
)

var errTooManyStreams = fmt.Errorf("more than %d mesh streams are open", maxStreams)

// Dial opens a stream to whichever holder of the key is at an address.
func (e *Endpoint) Dial(ctx context.Context, to netip.AddrPort, kind Kind) (*Conn, error) {
	s, err := e.await(ctx, to)
	if err != nil {
		return nil, err
	}
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: e.config.Addr.Addr().AsSlice()}}
	tcp, err := dialer.DialContext(ctx, "tcp", to.String())
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { tcp.Close() })
	conn, err := e.open(tcp, s, kind)
	if !stop() {
		err = ctx.Err()
	}
	if err == nil {
		err = e.track(conn)
	}
	if err != nil {
		tcp.Close()
		e.doubt(to, s.remoteIndex)
		return nil, err
	}
	return conn, nil
}

func (e *Endpoint) open(tcp net.Conn, s *session, kind Kind) (*Conn, error) {
	e.mu.Lock()
	counter := s.dialled
	s.dialled++
	e.mu.Unlock()
	conn := e.newConn(tcp, s, kind, s.sendKey.derive("out", counter), s.sendKey.derive("back", counter))
	head := header(typeOpen, s.remoteIndex, counter, 1).Byte(byte(kind))
	if _, err := tcp.Write(conn.send.Encrypt(head, 0, head, nil)); err != nil {
		return nil, err
	}
	var answer [tagSize]byte
	if _, err := io.ReadFull(tcp, answer[:]); err != nil {
		return nil, fmt.Errorf("the stream was refused: %w", err)
	}
	if _, err := conn.receive.Decrypt(nil, 0, nil, answer[:]); err != nil {
		return nil, errAltered
	}
	return conn, nil
}

func (e *Endpoint) acceptStreams() {
	opening := make(chan struct{}, maxOpening)
	for {
		tcp, err := e.tcp.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(50 * time.Millisecond) // out of descriptors, most likely
			continue
		}
		if !e.acquainted(tcp.RemoteAddr().(*net.TCPAddr).AddrPort().Addr()) {
			e.refuse(tcp)
			continue
		}
		select {
		case opening <- struct{}{}:
		case <-e.closed:
			tcp.Close()
			return
		}
		e.tasks.Go(func() {
			conn := e.answer(tcp)
			<-opening
			if conn == nil {
				e.refuse(tcp)
				return
			}
			e.config.Stream(conn)
		})
	}
}

// acquainted reports whether an address has proved the key. Nobody else gets
// to hold a connection open.
func (e *Endpoint) acquainted(addr netip.Addr) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, s := range e.sessions {
		if s.peer.addr.Addr() == addr.Unmap() {
			return true
		}
	}
	return false
}

func (e *Endpoint) refuse(tcp *net.TCPConn) {
	e.config.Counters.Rejected.Add(1)
	_ = tcp.SetLinger(0) // leaves nothing in TIME_WAIT
	tcp.Close()
}

// answer returns nil unless the opening is authentic and new.
func (e *Endpoint) answer(tcp net.Conn) *Conn {
	var head [openSize]byte
	patience := openTimeout
	if e.config.Patience != nil {
		patience = e.config.Patience(tcp.RemoteAddr().(*net.TCPAddr).AddrPort())
	}
	_ = tcp.SetDeadline(time.Now().Add(patience))
	if _, err := io.ReadFull(tcp, head[:]); err != nil || head[0] != typeOpen {
		return nil
	}
	r := wire.NewReader(head[1:])
	index, counter, kind := r.Uint32(), r.Uint64(), Kind(r.Byte())
	e.mu.Lock()
	s := e.sessions[index]
	e.mu.Unlock()
	if s == nil {
		return nil
	}
	conn := e.newConn(tcp, s, kind, s.receiveKey.derive("back", counter), s.receiveKey.derive("out", counter))
	conn.accepted = true
	_, err := conn.receive.Decrypt(nil, 0, head[:openSize-tagSize], head[openSize-tagSize:])
	if err != nil || !e.admit(s, &s.streams, counter) || e.track(conn) != nil {
		return nil
	}
	// If this write fails, so will the handler's first read.
	_, _ = tcp.Write(conn.send.Encrypt(nil, 0, nil, nil))
	_ = tcp.SetDeadline(time.Time{})
	return conn
}

func (e *Endpoint) track(conn *Conn) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !slices.Contains(e.keys, conn.key) {
		return net.ErrClosed
	}
	if len(e.streams) >= maxStreams {
		return errTooManyStreams
	}
	e.streams[conn] = struct{}{}
	return nil
}

func (e *Endpoint) untrack(conn *Conn) {
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.streams, conn)
}
