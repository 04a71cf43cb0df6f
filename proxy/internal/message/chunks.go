package message

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strconv"
)

// maxTrailers bounds the lines that are skipped after the last chunk.
const maxTrailers = 200

var errChunk = errors.New("a malformed chunk")

// A ChunkReader decodes a response's chunked body as leniently as browsers do,
// and drops its trailers. Only a whole body ends with io.EOF.
type ChunkReader struct {
	In *bufio.Reader

	left    int64 // of the current chunk
	inChunk bool  // its line end is still to come
	err     error
}

// Read waits only while it has nothing to return, so that streams stay live.
func (r *ChunkReader) Read(p []byte) (n int, _ error) {
	for r.err == nil && n < len(p) && (n == 0 || r.ready()) {
		if r.left == 0 {
			r.err = r.readLine()
			continue
		}
		got, err := r.In.Read(p[n : n+int(min(int64(len(p)-n), r.left))])
		n, r.left, r.err = n+got, r.left-int64(got), unexpected(err)
	}
	return n, r.err
}

// ready reports whether the next step can be taken without waiting.
func (r *ChunkReader) ready() bool {
	buffered, _ := r.In.Peek(r.In.Buffered())
	return r.left > 0 && len(buffered) > 0 || bytes.IndexByte(buffered, '\n') >= 0
}

// readLine takes the line end after a chunk, or the size of the next.
func (r *ChunkReader) readLine() error {
	line, err := r.In.ReadSlice('\n')
	if err != nil {
		return unexpected(err)
	}
	line = bytes.TrimRight(line, "\r\n")
	if r.inChunk {
		r.inChunk = false
		if len(line) > 0 {
			return errChunk
		}
		return nil
	}
	digits, _, _ := bytes.Cut(line, []byte(";"))
	size, err := strconv.ParseUint(trimSpace(string(digits)), 16, 63)
	switch {
	case err != nil:
		return errChunk
	case size == 0:
		return r.skipTrailers()
	}
	r.left, r.inChunk = int64(size), true
	return nil
}

// skipTrailers takes a hang-up for their end: the last chunk has come.
func (r *ChunkReader) skipTrailers() error {
	for range maxTrailers {
		line, err := r.In.ReadSlice('\n')
		if !errors.Is(err, bufio.ErrBufferFull) && (err != nil || len(bytes.TrimRight(line, "\r\n")) == 0) {
			return io.EOF
		}
	}
	return errChunk
}

func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
