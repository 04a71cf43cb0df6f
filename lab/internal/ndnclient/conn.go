// Package ndnclient is a small NDN application: it publishes a file, fetches
// one, and pings a prefix, through an agent's Unix socket.
package ndnclient

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"time"

	"meshcache/ndnshim/packet"
)

var errTimeout = errors.New("no answer in time")

// A Conn is a connection to a forwarder, for one operation at a time.
type Conn struct {
	// Lifetime is how long each Interest waits. Dial sets one second.
	Lifetime time.Duration

	conn   net.Conn
	frames chan packet.Frame // closed after err is set
	err    error
}

// Dial connects to a forwarder's socket.
func Dial(socket string) (*Conn, error) {
	conn, err := net.DialTimeout("unix", socket, 5*time.Second)
	if err != nil {
		return nil, fmt.Errorf("%w; is an agent running with NDN enabled on that socket?", err)
	}
	c := &Conn{Lifetime: time.Second, conn: conn, frames: make(chan packet.Frame, maxWindow)}
	go c.read()
	return c, nil
}

// Close disconnects, which withdraws what Put has registered.
func (c *Conn) Close() error {
	err := c.conn.Close()
	for range c.frames { // lets the reader end
	}
	return err
}

func (c *Conn) read() {
	defer close(c.frames)
	for reader := bufio.NewReader(c.conn); ; {
		wire, err := packet.Read(reader)
		if err != nil {
			c.err = fmt.Errorf("lost the forwarder: %w", err)
			return
		}
		if frame, err := packet.ParseFrame(wire); err == nil {
			c.frames <- frame
		}
	}
}

// next waits for a frame. A nil timeout never fires.
func (c *Conn) next(ctx context.Context, timeout <-chan time.Time) (packet.Frame, error) {
	select {
	case frame, ok := <-c.frames:
		if !ok {
			return frame, c.err
		}
		return frame, nil
	case <-timeout:
		return packet.Frame{}, errTimeout
	case <-ctx.Done():
		return packet.Frame{}, ctx.Err()
	}
}

func (c *Conn) send(frame packet.Frame) error {
	_ = c.conn.SetWriteDeadline(time.Now().Add(10 * time.Second)) // if it fails, so does Write
	_, err := c.conn.Write(frame.Append(nil))
	return err
}

func (c *Conn) ask(in packet.Interest) error {
	in.Nonce, in.Lifetime = rand.Uint32(), c.Lifetime
	return c.send(packet.Frame{Packet: in.Encode(), Fields: packet.Fields{Flags: packet.Explain}})
}

// An answer is Data, or a Nack with only the Data's Name set.
type answer struct {
	packet.Data
	fields    packet.Fields
	nack      packet.Reason
	congested bool
}

// nextAnswer passes over Interests, and Data that is damaged.
func (c *Conn) nextAnswer(ctx context.Context, deadline time.Time) (answer, error) {
	for timeout := time.After(time.Until(deadline)); ; {
		frame, err := c.next(ctx, timeout)
		if err != nil {
			return answer{}, err
		}
		if frame.Nack != 0 {
			if in, err := packet.ParseInterest(frame.Packet); err == nil {
				return answer{Data: packet.Data{Name: in.Name}, nack: frame.Nack}, nil
			}
		} else if data, err := packet.ParseData(frame.Packet); err == nil && !data.Damaged() {
			return answer{Data: data, fields: frame.Fields, congested: frame.Congested}, nil
		}
	}
}

// exchange sends one Interest and waits for its Data or Nack.
func (c *Conn) exchange(ctx context.Context, in packet.Interest) (answer, error) {
	return c.exchangeWithin(ctx, in, c.Lifetime)
}

func (c *Conn) exchangeWithin(ctx context.Context, in packet.Interest, patience time.Duration) (answer, error) {
	if err := c.ask(in); err != nil {
		return answer{}, err
	}
	name, _ := in.Name.CutDigest()
	for deadline := time.Now().Add(patience); ; {
		a, err := c.nextAnswer(ctx, deadline)
		if err != nil || a.Name == in.Name || a.Name == name || in.CanBePrefix && a.nack == 0 && a.Name.HasPrefix(name) {
			return a, err
		}
	}
}

func refusal(name packet.Name, reason packet.Reason) error {
	return fmt.Errorf("%s was refused: %s", name, reason)
}
