package fetch

import (
	"context"
	"hash/maphash"
	"io"

	"meshcache/proxy/internal/peerwire"
)

// WithStandby suits a relayed body with no validator, which cannot be resumed.
// A node that is late is then left only once the origin has been seen to send
// the very bytes that were read so far. Otherwise it may take its time.
func (c *Client) WithStandby(ctx context.Context, q *Query, a *Answer) {
	own := *q
	own.Impatient, own.Finished = true, nil
	ctx, cancel := context.WithCancel(ctx)
	status, length, route := a.Status, a.Length, a.route
	b := &standbyBody{
		first: a.Body, stream: a.stream, late: a.stream.BePatient(), results: make(chan readResult, 1),
		open: func() io.ReadCloser {
			route.blame(peerwire.ErrSilent)
			second, err := c.askOrigin(ctx, &own)
			if err != nil {
				return nil
			}
			if second.Status != status || second.Length != length || second.Unsure || second.Irregular() {
				_ = second.Body.Close()
				return nil
			}
			return second.Body
		},
	}
	a.Body = b
	a.OnClose(cancel) // which closes the second body
}

type standbyBody struct {
	first  io.ReadCloser
	stream io.Closer
	late   <-chan struct{}
	open   func() io.ReadCloser
	second io.Reader // once it has taken over

	buffer  []byte // a read of the first body may outlast the caller's
	results chan readResult
	read    int64
	sum     maphash.Hash
}

type readResult struct {
	n   int
	err error
}

func (b *standbyBody) Read(p []byte) (int, error) {
	if b.second != nil {
		return b.second.Read(p)
	}
	if b.late == nil {
		return b.first.Read(p)
	}
	if b.buffer == nil {
		b.buffer = make([]byte, min(len(p), 16<<10))
	}
	go func(into []byte) {
		n, err := b.first.Read(into)
		b.results <- readResult{n, err}
	}(b.buffer[:min(len(p), len(b.buffer))])
	var result readResult
	select {
	case result = <-b.results:
	case <-b.late:
		b.late = nil
		if b.takeOver() {
			return b.second.Read(p)
		}
		result = <-b.results
	}
	_, _ = b.sum.Write(b.buffer[:result.n])
	b.read += int64(result.n)
	return copy(p, b.buffer[:result.n]), result.err
}

func (b *standbyBody) takeOver() bool {
	second := b.open()
	if second == nil {
		return false
	}
	var sum maphash.Hash
	sum.SetSeed(b.sum.Seed())
	if _, err := io.CopyN(&sum, second, b.read); err != nil || sum.Sum64() != b.sum.Sum64() {
		_ = second.Close()
		return false
	}
	b.second = second
	_ = b.stream.Close()
	return true
}

func (b *standbyBody) Close() error { return b.first.Close() }
