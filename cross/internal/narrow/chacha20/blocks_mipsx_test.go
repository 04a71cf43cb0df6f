//go:build mips || mipsle

package chacha20

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"testing"

	standard "golang.org/x/crypto/chacha20"
)

func compare(t *testing.T, secret [44]byte, counter uint32, text []byte, dstAt, srcAt int) {
	t.Helper()
	blocks := uint32(len(text) / 64)
	text, counter = text[:64*blocks], min(counter, math.MaxUint32-blocks)
	cipher, err := standard.NewUnauthenticatedCipher(secret[:32], secret[32:])
	if err != nil {
		t.Fatal(err)
	}
	cipher.SetCounter(counter)
	want := make([]byte, dstAt+len(text)+4) // with margins that must stay zero
	cipher.XORKeyStream(want[dstAt:], text)

	var words struct {
		Key   [8]uint32
		Nonce [3]uint32
	}
	_, _ = binary.Decode(secret[:], binary.LittleEndian, &words)
	got, src, next := make([]byte, len(want)), append(make([]byte, srcAt), text...)[srcAt:], counter
	narrowBlocks(got[dstAt:][:len(text)], src, &words.Key, &next, &words.Nonce)
	narrowBlocks(src, src, &words.Key, new(counter), &words.Nonce)
	if !bytes.Equal(got, want) || !bytes.Equal(src, want[dstAt:][:len(text)]) || next != counter+blocks {
		t.Fatalf("%d blocks from counter %d, at offsets %d and %d, differ", blocks, counter, dstAt, srcAt)
	}
}

func TestBlocksMatchTheLibrary(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	for i := range 16 * 4 * 5 {
		var secret [44]byte
		text := make([]byte, 64*(i%5))
		_, _ = random.Read(secret[:])
		_, _ = random.Read(text)
		compare(t, secret, []uint32{0, 1, math.MaxInt32, math.MaxUint32}[i/16%4], text, i%4, i/4%4)
	}
}

func FuzzBlocks(f *testing.F) {
	f.Add(bytes.Repeat([]byte{0xff}, 44+128), uint32(1), uint8(5))
	f.Fuzz(func(t *testing.T, input []byte, counter uint32, offsets uint8) {
		var secret [44]byte
		n := copy(secret[:], input)
		compare(t, secret, counter, input[n:], int(offsets%4), int(offsets/4%4))
	})
}
