// Package inflate undoes gzip on bytes that are pushed at it, as the store's are.
package inflate

import (
	"compress/gzip"
	"errors"
	"io"
	"iter"

	"meshcache/proxy/internal/buffer"
)

// A Writer inflates what it is written. compress/gzip can only pull, so it runs
// as a coroutine, which hands control back whenever it has used up the input.
type Writer struct {
	input  []byte
	resume func() (struct{}, bool)
	stop   func()
	wait   func(struct{}) bool
	err    error
}

// NewWriter returns one that writes to out. It must be closed.
func NewWriter(out io.Writer) *Writer {
	return Feeding(func(in io.Reader) error { return inflate(out, in) })
}

// Feeding returns a Writer whose bytes some other function pulls. It must be closed.
func Feeding(consume func(io.Reader) error) *Writer {
	w := new(Writer)
	w.resume, w.stop = iter.Pull(func(wait func(struct{}) bool) {
		w.wait = wait
		w.err = consume((*input)(w))
	})
	return w
}

func inflate(out io.Writer, in io.Reader) error {
	text, err := gzip.NewReader(in)
	if errors.Is(err, io.EOF) {
		return nil // an empty body is empty in any coding
	} else if err != nil {
		return err
	}
	if _, err = buffer.Copy(out, text); errors.Is(err, gzip.ErrHeader) {
		return nil // what follows the last member is no part of it, as browsers and gzip hold
	}
	return err
}

func (w *Writer) Write(p []byte) (int, error) {
	w.input = p
	if w.resume(); w.err != nil {
		return 0, w.err
	}
	return len(p), nil
}

// Close reports a stream that was cut short or damaged.
func (w *Writer) Close() error {
	w.stop()
	return w.err
}

// An input is a Writer as its coroutine reads it.
type input Writer

func (in *input) Read(p []byte) (int, error) {
	for len(in.input) == 0 {
		if !in.wait(struct{}{}) {
			return 0, io.EOF
		}
	}
	n := copy(p, in.input)
	in.input = in.input[n:]
	return n, nil
}
