package ndnclient

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"meshcache/ndnshim"
	"meshcache/ndnshim/packet"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var file = packet.Component("expo") + packet.Component("file")

func forwarder(t *testing.T) (dial func() *Conn) {
	socket := filepath.Join(t.TempDir(), "s")
	shim, err := ndnshim.Start(ndnshim.Config{Socket: socket}, nil, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { shim.Close() })
	return func() *Conn {
		c, err := Dial(socket)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { c.Close() })
		c.Lifetime = 30 * time.Second // or a busy machine asks twice
		return c
	}
}

func object(size int) (Object, []byte) {
	content := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	return Object{Prefix: file, Version: 7, Content: bytes.NewReader(content), Size: int64(size), Freshness: time.Hour}, content
}

func publish(t *testing.T, c *Conn, o Object) {
	ctx, cancel := context.WithCancel(context.Background())
	ready, done := make(chan struct{}), make(chan error)
	go func() { done <- c.Put(ctx, o, func() { close(ready) }) }()
	select {
	case <-ready:
	case err := <-done:
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if cancel(); <-done != nil {
			t.Error("Put failed")
		}
	})
}

func TestPutThenGet(t *testing.T) {
	for size, segments := range map[int]int{0: 1, 1: 1, 8000: 1, 8001: 2, 300_000: 38} {
		dial := forwarder(t)
		o, content := object(size)
		publish(t, dial(), o)
		for i, name := range []packet.Name{o.Name(), file} {
			var got bytes.Buffer
			f, err := dial().Get(t.Context(), name, &got)
			want := Fetch{Name: "/expo/file/v=7", Bytes: int64(size), Segments: segments, Hits: i * segments}
			if err != nil || f != want || !bytes.Equal(got.Bytes(), content) {
				t.Errorf("%s: got %+v, %v; want %+v", name, f, err, want)
			}
		}
	}
}

func TestGetAsksAgainForWhatIsLostOrRefused(t *testing.T) {
	dial := forwarder(t)
	o, content := object(100_000)
	producer, consumer := dial(), dial()
	if _, err := producer.exchange(t.Context(), packet.Interest{Name: packet.Command{Verb: packet.Register, Prefix: file}.Name()}); err != nil {
		t.Fatal(err)
	}
	go func() {
		count := 0
		for frame := range producer.frames {
			switch count++; count {
			case 2:
			case 5:
				_ = producer.send(packet.Frame{Packet: frame.Packet, Nack: packet.Congestion})
			default:
				_ = producer.serve(o, frame)
			}
		}
	}()
	consumer.Lifetime = time.Second
	var got bytes.Buffer
	if _, err := consumer.Get(t.Context(), o.Name(), &got); err != nil || !bytes.Equal(got.Bytes(), content) {
		t.Errorf("got %d bytes, %v", got.Len(), err)
	}
}

func TestWhatIsNotThere(t *testing.T) {
	dial := forwarder(t)
	o, _ := object(10)
	publish(t, dial(), o)
	c := dial()
	if f, err := c.Get(t.Context(), o.Name()+packet.Segment(0), io.Discard); err != nil || f.Bytes != 10 {
		t.Fatalf("one segment: %+v, %v", f, err)
	}
	hasty := dial()
	hasty.Lifetime = time.Second // it waits a part of this after each refusal
	for name, want := range map[packet.Name]string{
		packet.Component("other"): "no route",
		file + packet.Version(8):  "v=8/seg=0 was refused",
		file.Prefix(1):            "there is /expo/file/v=7 below it",
	} {
		if _, err := hasty.Get(t.Context(), name, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", name, err, want)
		}
	}
	for prefix, want := range map[packet.Name]string{file: "", file.Prefix(1): "refused: no route"} {
		if echo, err := c.Ping(t.Context(), prefix); err != nil || echo.Failure != want {
			t.Errorf("ping %s: got %+v, %v", prefix, echo, err)
		}
	}
}

func TestPutSaysWhyItWasRefused(t *testing.T) {
	near, far := net.Pipe()
	defer near.Close()
	c := &Conn{Lifetime: time.Minute, conn: near, frames: make(chan packet.Frame)}
	go func() {
		wire, _ := packet.Read(bufio.NewReader(far))
		frame, _ := packet.ParseFrame(wire)
		c.frames <- packet.Frame{Packet: frame.Packet, Nack: packet.Congestion}
	}()
	if err := c.Put(t.Context(), Object{Prefix: file}, nil); err == nil || !strings.Contains(err.Error(), "refused: congestion") {
		t.Errorf("got %v", err)
	}
}

func TestMetadataNamesTheLatestVersionWhileAnOlderIsFresh(t *testing.T) {
	dial := forwarder(t)
	for _, version := range []uint64{7, 8} {
		t.Run(fmt.Sprint(version), func(t *testing.T) {
			o, _ := object(10)
			o.Version = version
			producer := dial()
			defer func() {
				unregister := packet.Command{Verb: packet.Unregister, Prefix: file}.Name()
				if _, err := producer.exchange(t.Context(), packet.Interest{Name: unregister}); err != nil {
					t.Error(err)
				}
			}()
			ctx, stop := context.WithCancel(t.Context())
			err := producer.Put(ctx, o, func() {
				go func() {
					defer stop()
					if f, err := dial().Get(ctx, file, io.Discard); err != nil || f.Name != o.Name().String() {
						t.Errorf("got %+v, %v", f, err)
					}
				}()
			})
			if err != nil {
				t.Error(err)
			}
		})
	}
}

func TestGetNeedsNoMetadata(t *testing.T) {
	for _, silent := range []bool{false, true} {
		dial := forwarder(t)
		o, content := object(20_000)
		o.NoCache = true
		producer := dial()
		if _, err := producer.exchange(t.Context(), packet.Interest{Name: packet.Command{Verb: packet.Register, Prefix: file}.Name()}); err != nil {
			t.Fatal(err)
		}
		go func() {
			for frame := range producer.frames {
				if !bytes.Contains(frame.Packet, []byte(packet.Metadata)) {
					_ = producer.serve(o, frame)
				} else if !silent {
					_ = producer.send(packet.Frame{Packet: frame.Packet, Nack: packet.NoRoute})
				}
			}
		}()
		var got bytes.Buffer
		if f, err := dial().Get(t.Context(), file, &got); err != nil || f.Hits > 0 || !bytes.Equal(got.Bytes(), content) {
			t.Errorf("silent %v: got %+v, %v", silent, f, err)
		}
	}
}

func TestTheWindowOpensAndHalvesOnceARoundTrip(t *testing.T) {
	near, far := net.Pipe()
	defer near.Close()
	go func() { _, _ = io.Copy(io.Discard, far) }()
	p, now, first := newPipeline(&Conn{Lifetime: time.Second, conn: near}, file), time.Now(), uint64(0)
	for round, want := range []int{1, 2, 4, 8, 16, 8, 8, 4} {
		now = now.Add(time.Millisecond)
		if _, err := p.fill(first, now); err != nil || len(p.waiting) != want {
			t.Fatalf("round %d: %d under way, want %d; %v", round, len(p.waiting), want, err)
		}
		for ; first < p.next; first++ {
			p.take(answer{Data: packet.Data{Name: file + packet.Segment(first)}, congested: round == 4 || round == 6}, now)
		}
	}
}
