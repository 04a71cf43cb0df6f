package narrow

import (
	"bytes"
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"

	"golang.org/x/crypto/chacha20poly1305"
)

// Under plain "go test" this shows that the digests are those of the standard
// code. tests/instructions runs it again with the libraries as the packages have
// them, on each 32-bit processor.
func TestAnswersAreTheStandardOnes(t *testing.T) {
	for name, c := range map[string]struct {
		answer func(t *testing.T, random func(n int) []byte, to io.Writer)
		digest string
	}{
		"ChaCha20-Poly1305": {seal, "89c3d07462db594bf7955547f1b9b8e5"},
		"X25519":            {agree, "90fadbc55889673eb6560b279b64b6f9"},
		"ECDSA":             {sign, "ba664eeec471a6571f4e62c39bc002ee"},
	} {
		source, digest := rand.NewChaCha8([32]byte{}), sha256.New()
		c.answer(t, func(n int) []byte { b := make([]byte, n); _, _ = source.Read(b); return b }, digest)
		if got := fmt.Sprintf("%.16x", digest.Sum(nil)); got != c.digest {
			t.Errorf("%s: the digest is %s", name, got)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func seal(t *testing.T, random func(int) []byte, to io.Writer) {
	for size := 0; size < 40_000; size += 1 + size/40 {
		aead, err := chacha20poly1305.New(random(32))
		must(t, err)
		nonce, text, header := random(12), random(size + 3)[size%4:][:size], random(size%37)
		sealed := aead.Seal(random(size%7), nonce, text, header)
		_, _ = to.Write(sealed)
		sealed = sealed[size%7:]
		forged := bytes.Clone(sealed)
		forged[size/2] ^= 1
		_, refusal := aead.Open(nil, nonce, forged, header)
		if opened, err := aead.Open(sealed[:0], nonce, sealed, header); err != nil || refusal == nil || !bytes.Equal(opened, text) {
			t.Fatalf("%d bytes: opening gave %v, and a forgery %v", size, err, refusal)
		}
	}
}

func agree(t *testing.T, random func(int) []byte, to io.Writer) {
	for i := range 20 {
		point := random(32)
		if i == 0 {
			point = bytes.Repeat([]byte{0xff}, 32) // past the modulus
		}
		private, err := ecdh.X25519().NewPrivateKey(random(32))
		must(t, err)
		public, err := ecdh.X25519().NewPublicKey(point)
		must(t, err)
		shared, err := private.ECDH(public)
		must(t, err)
		_, _ = to.Write(append(shared, private.PublicKey().Bytes()...))
	}
}

func sign(t *testing.T, random func(int) []byte, to io.Writer) {
	for range 10 {
		key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), random(32))
		must(t, err)
		signature, err := key.Sign(nil, random(32), crypto.SHA256) // as in RFC 6979
		must(t, err)
		_, _ = to.Write(signature)
	}
}
