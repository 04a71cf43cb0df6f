package mirror

import (
	"bytes"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"hash"
	"io"
	"strings"

	"meshcache/proxy/internal/fetch"
	"meshcache/proxy/internal/message"
)

// checkedAhead is the size up to which a body is checked before its head goes
// out, so that the client is told what is wrong.
const checkedAhead = 16 << 10

// A digest is the hash that a body must have.
type digest struct{ algorithm, hex string }

// parseDigest reads one like sha256:0a1b….
func parseDigest(text string) (_ digest, ok bool) {
	algorithm, digits, _ := strings.Cut(text, ":")
	size := map[string]int{"sha256": sha256.Size, "sha512": sha512.Size}[algorithm]
	return digest{algorithm, digits}, size > 0 && len(digits) == 2*size && strings.Trim(digits, "0123456789abcdef") == ""
}

func (d digest) String() string { return d.algorithm + ":" + d.hex }

// check makes an answer's body fail short of its end unless it has the digest.
// So neither a visitor, a neighbour nor the store ever has a wrong one whole.
func (d digest) check(a *fetch.Answer) error {
	body := &checkedBody{ReadCloser: a.Body, want: d, sum: sha256.New(), left: a.Length}
	if d.algorithm == "sha512" {
		body.sum = sha512.New()
	}
	a.Body, a.Unsure = body, false // a cut would show
	if a.Length == message.Unknown || a.Length > checkedAhead {
		return nil
	}
	whole, err := io.ReadAll(body)
	a.Body = struct {
		io.Reader
		io.Closer
	}{bytes.NewReader(whole), body}
	return err
}

type checkedBody struct {
	io.ReadCloser
	want digest
	sum  hash.Hash
	left int64 // negative if the length is unknown
}

func (b *checkedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.sum.Write(p[:n])
	b.left -= int64(n)
	if (b.left == 0 || err == io.EOF) && hex.EncodeToString(b.sum.Sum(nil)) != b.want.hex {
		return 0, badGateway("what the registry sent does not have the digest %s", b.want)
	}
	return n, err
}
