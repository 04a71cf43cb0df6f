package secure

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/flynn/noise"
	"golang.org/x/net/nettest"
)

func pair(t testing.TB) (a, b *end, dialled, accepted *Conn) {
	a, b = serving(t, Key{1}), serving(t, Key{1})
	dialled, err := a.Dial(t.Context(), b.addr, 1)
	if err != nil {
		t.Fatal(err)
	}
	return a, b, dialled, <-b.streams
}

func TestConnKeepsTheContract(t *testing.T) {
	a, b := serving(t, Key{1}), serving(t, Key{1})
	nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) {
		dialled, err := a.Dial(t.Context(), b.addr, 1)
		if err != nil {
			return nil, nil, nil, err
		}
		accepted := <-b.streams
		return dialled, accepted, func() { dialled.Close(); accepted.Close() }, nil
	})
}

// A tap keeps what is written in place of sending it.
type tap struct {
	net.Conn
	written bytes.Buffer
}

func (t *tap) Write(p []byte) (int, error) { return t.written.Write(p) }

// sealed returns the record that a write would send.
func sealed(conn *Conn, text string) []byte {
	held := &tap{Conn: conn.tcp}
	sender := &Conn{tcp: held, send: conn.send, sent: conn.sent}
	_, _ = sender.Write([]byte(text))
	conn.sent = sender.sent
	return held.written.Bytes()
}

func TestDamagedStreamIsAnError(t *testing.T) {
	for name, test := range map[string]struct {
		damage func(first, second []byte) []byte
		want   string
		err    error
	}{
		"cut":      {func(first, _ []byte) []byte { return first }, "one", io.ErrUnexpectedEOF},
		"repeated": {func(first, _ []byte) []byte { return append(first, first...) }, "one", errAltered},
		"dropped":  {func(_, second []byte) []byte { return second }, "", errAltered},
		"flipped":  {func(first, _ []byte) []byte { first[3] ^= 1; return first }, "", errAltered},
		"huge":     {func(first, _ []byte) []byte { first[0] = 0xff; return first }, "", errAltered},
	} {
		_, _, dialled, accepted := pair(t)
		_, _ = dialled.tcp.Write(test.damage(sealed(dialled, "one"), sealed(dialled, "two")))
		dialled.tcp.Close()
		if got, err := io.ReadAll(accepted); string(got) != test.want || !errors.Is(err, test.err) {
			t.Errorf("%s: read %q, %v; want %q, %v", name, got, err, test.want, test.err)
		}
	}
}

// A loop is a connection in memory, which gives back what it was given.
type loop struct{ tap }

func (l *loop) Read(p []byte) (int, error) { return l.written.Read(p) }

func looped() (*Conn, *bytes.Buffer) {
	l := new(loop)
	return &Conn{tcp: l, send: newCipher(Key{1}), receive: newCipher(Key{1})}, &l.written
}

func FuzzRecords(f *testing.F) {
	f.Add([]byte("text"), []byte{0, 0, 1})
	f.Fuzz(func(t *testing.T, text, damage []byte) {
		conn, onTheWay := looped()
		for piece := range slices.Chunk(text, 7) {
			_, _ = conn.Write(piece)
		}
		_, _ = conn.writeRecord(nil)
		subtle.XORBytes(onTheWay.Bytes(), onTheWay.Bytes(), damage)
		if got, err := io.ReadAll(conn); !bytes.HasPrefix(text, got) || err == nil && len(got) < len(text) {
			t.Fatalf("read %q, %v", got, err)
		}
	})
}

func TestReadResumesInsideARecord(t *testing.T) {
	_, _, dialled, accepted := pair(t)
	record, got := sealed(dialled, "text"), make([]byte, 8)
	for _, b := range record {
		_ = accepted.SetReadDeadline(time.Now().Add(time.Millisecond))
		if _, err := accepted.Read(got); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatalf("reading part of a record = %v", err)
		}
		_, _ = dialled.tcp.Write([]byte{b})
	}
	_ = accepted.SetReadDeadline(time.Time{})
	if n, err := accepted.Read(got); string(got[:n]) != "text" || accepted.in != nil {
		t.Errorf("read %q, %v, and kept a buffer: %v", got[:n], err, accepted.in != nil)
	}
}

func TestOpeningIsTakenOnce(t *testing.T) {
	a, b, _, _ := pair(t)
	s, err := a.await(t.Context(), b.addr)
	if err != nil {
		t.Fatal(err)
	}
	a.mu.Lock()
	s.dialled = 0 // so the next opening is the first again, byte for byte
	a.mu.Unlock()
	if _, err := a.Dial(t.Context(), b.addr, 1); err == nil || len(b.streams) > 0 {
		t.Error("a replayed opening was accepted")
	}
}

func TestDroppingAKeyLeavesOnlyTheAnswer(t *testing.T) {
	a, b, dialled, accepted := pair(t)
	waiting := make(chan error)
	go func() {
		_, err := accepted.Read(make([]byte, 1))
		waiting <- err
	}()
	b.SetKeys([]Key{{2}})
	if err := <-waiting; !errors.Is(err, errRetired) {
		t.Errorf("the wait for a request ended with %v", err)
	}
	if _, err := dialled.Write([]byte("request")); err != nil {
		t.Fatal(err)
	}
	if n, err := accepted.Read(make([]byte, 1)); n > 0 || !errors.Is(err, errRetired) {
		t.Errorf("a later request was read: %d, %v", n, err)
	}
	a.SetKeys([]Key{{2}})
	if _, err := dialled.Write([]byte("request")); !errors.Is(err, errRetired) {
		t.Errorf("a request under the dropped key was sent: %v", err)
	}

	if _, err := accepted.Write([]byte("answer")); err != nil {
		t.Fatal(err)
	}
	accepted.Close()
	if got, err := io.ReadAll(dialled); string(got) != "answer" || err != nil {
		t.Errorf("the answer was %q, %v", got, err)
	}
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkStream counts the CPU of both ends, beside bare TCP.
func BenchmarkStream(b *testing.B) {
	for _, name := range []string{"tcp", "secure"} {
		b.Run(name, func(b *testing.B) {
			_, _, dialled, accepted := pair(b)
			var from, to net.Conn = dialled, accepted
			if name == "tcp" {
				from, to = dialled.tcp, accepted.tcp
			}
			out, in := make([]byte, 32<<10), make([]byte, 32<<10)
			go func() {
				for err := error(nil); err == nil; {
					_, err = from.Write(out)
				}
			}()
			b.SetBytes(int64(len(in)))
			began := cpuTime()
			for b.Loop() {
				if _, err := io.ReadFull(to, in); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(cpuTime()-began)/float64(b.N)/float64(len(in)), "cpu-ns/B")
		})
	}
}

// BenchmarkCipher shows the reason for the choice, when run as a MIPS binary, and
// what records add to it. Each byte is sealed and opened, as by both ends of a
// transfer together.
func BenchmarkCipher(b *testing.B) {
	plain, out := make([]byte, maxRecord), new(buffer)
	alone := func(c noise.Cipher) func() error {
		return func() error {
			_, err := c.Decrypt(out[:0], 0, nil, c.Encrypt(out[:0], 0, nil, plain))
			return err
		}
	}
	block, _ := aes.NewCipher(make([]byte, 16))
	gcm, _ := cipher.NewGCM(block)
	nonce := make([]byte, gcm.NonceSize())
	conn, _ := looped()
	for _, c := range []struct {
		name string
		pass func() error
	}{
		{"records", func() error {
			_, _ = conn.Write(plain)
			_, err := io.ReadFull(conn, plain)
			return err
		}},
		{"chacha20poly1305", alone(noise.CipherChaChaPoly.Cipher(Key{}))},
		{"aes256gcm", alone(noise.CipherAESGCM.Cipher(Key{}))},
		{"aes128gcm", func() error {
			_, err := gcm.Open(out[:0], nonce, gcm.Seal(out[:0], nonce, plain, nil), nil)
			return err
		}},
	} {
		b.Run(c.name, func(b *testing.B) {
			b.SetBytes(maxRecord)
			began := cpuTime()
			for b.Loop() {
				if err := c.pass(); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(b.N)*maxRecord/1e6/(cpuTime()-began).Seconds(), "MB/cpu-s") // steadier on a busy machine
		})
	}
}
