package poly1305

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	standard "golang.org/x/crypto/poly1305" //nolint:staticcheck // the code that ours stands in for
)

var (
	blockBit = new(big.Int).Lsh(big.NewInt(1), 128)
	modulus  = new(big.Int).Sub(new(big.Int).Lsh(blockBit, 2), big.NewInt(5))
)

func littleEndian(b []byte) *big.Int {
	b = slices.Clone(b)
	slices.Reverse(b)
	return new(big.Int).SetBytes(b)
}

func number(words []uint64) *big.Int {
	b, _ := binary.Append(nil, binary.LittleEndian, words)
	return littleEndian(b)
}

func clamp(low, high uint64) *[2]uint64 {
	return &[2]uint64{low & 0x0ffffffc0fffffff, high & 0x0ffffffc0ffffffc}
}

// absorb holds narrowBlocks against the RFC's own arithmetic, and returns h in full.
func absorb(t *testing.T, h [3]uint64, r *[2]uint64, msg []byte) *big.Int {
	t.Helper()
	want, whole, from := number(h[:]), len(msg)&^15, h
	for block := range slices.Chunk(msg[:whole], 16) {
		want.Add(want, littleEndian(block)).Add(want, blockBit).Mul(want, number(r[:])).Mod(want, modulus)
	}
	rest := narrowBlocks(&h, r, msg)
	if got := number(h[:]); got.Sub(got, want).Mod(got, modulus).Sign() != 0 || h[2] > 4 || !bytes.Equal(rest, msg[whole:]) {
		t.Fatalf("h %x, r %x, message %x: got %x, want %x", from, r, msg, h, want)
	}
	return want
}

func compare(t *testing.T, key [16]byte, msg []byte) {
	t.Helper()
	h := absorb(t, [3]uint64{}, clamp(binary.LittleEndian.Uint64(key[:]), binary.LittleEndian.Uint64(key[8:])), msg)
	var tag [16]byte
	standard.Sum(&tag, msg[:len(msg)&^15], (*[32]byte)(append(key[:], make([]byte, 16)...)))
	if h.Mod(h, blockBit).Cmp(littleEndian(tag[:])) != 0 {
		t.Fatalf("key %x, message %x: got %x, want %x", key, msg, h, tag)
	}
}

func TestBlocksMatchTheLibrary(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	for size := range 300 {
		key, msg := [16]byte{}, make([]byte, size)
		_, _ = random.Read(key[:])
		_, _ = random.Read(msg)
		compare(t, key, msg)
	}
}

// Random limbs hardly ever carry all the way, or come near a bound.
func TestCarries(t *testing.T) {
	const ones = math.MaxUint64
	edges := []uint64{0, 1, math.MaxUint32, ones - math.MaxUint32, ones - 4, ones}
	for _, r := range []*[2]uint64{clamp(1, 0), clamp(2, 0), clamp(0, 4), clamp(ones, 0), clamp(ones, ones)} {
		for i := range 5 * 6 * 6 * 6 * 6 {
			pick := func() uint64 { edge := edges[i%6]; i /= 6; return edge }
			h := [3]uint64{pick(), pick()}
			block := binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, pick()), pick())
			h[2] = uint64(i)
			absorb(t, h, r, block)
		}
	}
}

func FuzzBlocks(f *testing.F) {
	f.Add(bytes.Repeat([]byte{0xff}, 16+70))
	f.Fuzz(func(t *testing.T, input []byte) {
		var key [16]byte
		n := copy(key[:], input)
		compare(t, key, input[n:])
	})
}
