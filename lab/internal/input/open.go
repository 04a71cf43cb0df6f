// Package input reads the lab's files as people save them: compressed or not,
// in UTF-8 or UTF-16, with any line ending, and with a spreadsheet's quirks.
package input

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
)

// Read passes the decompressed content of a file, or of standard input for "-",
// to parse. Errors name the file.
func Read[T any](path string, parse func(io.Reader) (T, error)) (result T, err error) {
	file := os.Stdin
	if path != "-" {
		if file, err = os.Open(path); err != nil {
			return result, err
		}
		defer file.Close()
	}
	content, err := decompress(bufio.NewReader(file))
	if err == nil {
		defer content.Close()
		result, err = parse(content)
	}
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return result, fmt.Errorf("%s: the file is cut short", path)
	} else if err != nil {
		return result, fmt.Errorf("%s: %w", path, err)
	}
	return result, nil
}

func decompress(r *bufio.Reader) (io.ReadCloser, error) {
	magic, _ := r.Peek(10) // an error comes back with the next read
	has := func(prefix string) bool { return bytes.HasPrefix(magic, []byte(prefix)) }
	switch {
	case has("\x1f\x8b"):
		return gzip.NewReader(r)
	case has("BZh") && bytes.HasSuffix(magic, []byte("1AY&SY")):
		return io.NopCloser(bzip2.NewReader(r)), nil
	case has("\xfd7zXZ\x00"):
		content, err := xz.NewReader(r)
		return io.NopCloser(content), err
	case has("\x28\xb5\x2f\xfd"):
		content, err := zstd.NewReader(r)
		if err != nil {
			return nil, err
		}
		return content.IOReadCloser(), nil
	case has("PK\x03\x04"):
		return nil, errors.New("this is a zip archive or a workbook; unpack it, or save it as CSV")
	}
	return io.NopCloser(r), nil
}
