//go:build mips || mipsle

package field

import (
	"encoding/binary"
	"math/big"
	"math/rand/v2"
	"testing"
)

var modulus = new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), 255), big.NewInt(19))

func (l limbs) number() *big.Int {
	n := new(big.Int)
	for _, digit := range []uint64{l.l4, l.l3, l.l2, l.l1, l.l0} {
		n.Lsh(n, 51).Add(n, new(big.Int).SetUint64(digit))
	}
	return n
}

func compare(t *testing.T, digit func() uint64) {
	t.Helper()
	d := func() uint64 { return digit() & (1<<52 - 1) }
	x, y := limbs{d(), d(), d(), d(), d()}, limbs{d(), d(), d(), d(), d()}
	product, square := y, x
	narrowMultiply(&product, &x, &product)
	narrowMultiply(&square, &square, &square)
	for got, factor := range map[*limbs]limbs{&product: y, &square: x} {
		n := new(big.Int).Mul(x.number(), factor.number())
		// The library subtracts digits from those of twice the modulus.
		if n.Sub(n, got.number()).Mod(n, modulus).Sign() != 0 || max(got.l0, got.l1, got.l2, got.l3, got.l4) > 1<<52-38 {
			t.Fatalf("%x times %x is not %x", x, factor, *got)
		}
	}
}

func TestProducts(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	edges := []uint64{0, 1, 1<<26 - 1, 1 << 26, 1<<51 - 19, 1<<51 - 1, 1 << 51, 1<<52 - 1}
	for _, edge := range edges {
		compare(t, func() uint64 { return edge })
	}
	for range 2000 {
		compare(t, random.Uint64)
		compare(t, func() uint64 { return edges[random.IntN(len(edges))] })
	}
}

func FuzzProducts(f *testing.F) {
	f.Add([]byte("eight to a digit, and zero once they run out"))
	f.Fuzz(func(t *testing.T, input []byte) {
		compare(t, func() uint64 {
			var digit [8]byte
			input = input[copy(digit[:], input):]
			return binary.LittleEndian.Uint64(digit[:])
		})
	})
}
