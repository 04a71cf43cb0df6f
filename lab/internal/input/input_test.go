package input

import (
	"bytes"
	"compress/gzip"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
)

func TestCompressedFilesWholeAndCut(t *testing.T) {
	const text = "a\nb\n"
	pack := func(writer func(io.Writer) io.WriteCloser) []byte {
		var b bytes.Buffer
		w := writer(&b)
		_, _ = io.WriteString(w, text)
		w.Close()
		return b.Bytes()
	}
	for name, packed := range map[string][]byte{
		"gzip": pack(func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) }),
		"xz":   pack(func(w io.Writer) io.WriteCloser { x, _ := xz.NewWriter(w); return x }),
		"zstd": pack(func(w io.Writer) io.WriteCloser { z, _ := zstd.NewWriter(w); return z }),
	} {
		path := filepath.Join(t.TempDir(), "no-extension")
		_ = os.WriteFile(path, packed, 0o600)
		if got, err := Read(path, io.ReadAll); string(got) != text || err != nil {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
		_ = os.WriteFile(path, packed[:len(packed)-5], 0o600)
		_, err := Read(path, func(r io.Reader) (any, error) { return nil, NewLines(r).Each(func(string) error { return nil }) })
		if err == nil || !strings.Contains(err.Error(), path) {
			t.Errorf("%s, cut short: %v", name, err)
		}
	}
}

func TestLinesAndTheirNumbers(t *testing.T) {
	for _, text := range []string{
		"a\n\nb", "a\r\n\r\nb\r\n", "a\r\rb\r", "\ufeff a \n;;\nb\n\x1a",
		"\xff\xfea\x00\n\x00\n\x00b\x00", "\xfe\xff\x00a\x00\n\x00\n\x00b",
	} {
		var got []string
		err := NewLines(iotest.OneByteReader(strings.NewReader(text))).Each(func(line string) error {
			if got = append(got, line); line == "b" {
				return io.EOF
			}
			return nil
		})
		if !slices.Equal(got, []string{"a", "b"}) || err == nil || err.Error() != "line 3: EOF" {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
}

func TestSplit(t *testing.T) {
	if got := Split(`1, "a, ""b""",,c"d,,`, ','); !slices.Equal(got, []string{"1", `a, "b"`, "", `c"d`}) {
		t.Errorf("got %q", got)
	}
	if got := Split("1 \t \"hall a\"  b", ' '); !slices.Equal(got, []string{"1", "hall a", "b"}) {
		t.Errorf("got %q", got)
	}
}

func TestSize(t *testing.T) {
	for text, want := range map[string]int64{
		"0": 0, "1200": 1200, "1200.0": 1200, "1.2E+03": 1200, "5B": 5, "1.5k": 1536, "1,5 MiB": 3 << 19, "2GB": 2 << 30,
		"1,200": -1, "12.000": -1, "1.5": -1, "-1": -1, "": -1, "NaN": -1, "65T": -1, "99999999999999999999": -1,
	} {
		if got, err := Size(text); (err != nil) != (want < 0) || err == nil && got != want {
			t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
		}
	}
}

func FuzzValues(f *testing.F) {
	for _, text := range []string{"1.5M", "1,5 GiB", "1e3", "12.000"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if size, err := Size(text); err == nil && (size < 0 || size > MaxSize) {
			t.Errorf("a size of %d", size)
		}
		if v, err := Number(text); err == nil && (math.IsNaN(v) || math.IsInf(v, 0) || v < 0) {
			t.Errorf("the number %v", v)
		}
	})
}
