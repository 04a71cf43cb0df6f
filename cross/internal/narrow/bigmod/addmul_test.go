package bigmod

import (
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
)

func number(words ...uint) *big.Int {
	n := new(big.Int)
	for _, word := range slices.Backward(words) {
		n.Lsh(n, 32).Add(n, big.NewInt(int64(word)))
	}
	return n
}

func TestSumsOfProducts(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	word := func() uint { return uint([]uint32{0, 1, math.MaxUint32, random.Uint32()}[random.IntN(4)]) }
	for range 2000 {
		z, x, y := []uint{word(), word(), word()}, []uint{word(), word(), word()}, word()
		want := new(big.Int).Mul(number(x...), number(y))
		want.Add(want, number(z...))
		carry := narrowAddMul(z, x, y)
		if got := number(append(z, carry)...); got.Cmp(want) != 0 {
			t.Fatalf("got %x, want %x", got, want)
		}
	}
}
