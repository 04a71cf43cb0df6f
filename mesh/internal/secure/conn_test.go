package secure

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"time"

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

// BenchmarkCipher shows the reason for the choice, when run as a MIPS binary.
func BenchmarkCipher(b *testing.B) {
	block, _ := aes.NewCipher(make([]byte, 16))
	gcm, _ := cipher.NewGCM(block)
	plain, out, chacha := make([]byte, maxRecord), new(buffer), newCipher(Key{})
	for name, seal := range map[string]func(){
		"chacha20poly1305": func() { chacha.Encrypt(out[:0], 0, nil, plain) },
		"aes128gcm":        func() { gcm.Seal(out[:0], make([]byte, 12), plain, nil) },
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(maxRecord)
			for b.Loop() {
				seal()
			}
		})
	}
}
