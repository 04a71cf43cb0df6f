package mirror

import (
	"context"
	"fmt"
	"io"
	"net/http"

	"meshcache/proxy/internal/byterange"
	"meshcache/proxy/internal/fetch"
)

// A resumingBody takes a broken download up again, which the store cannot do
// for one that is checked as a whole. Each try must have brought something.
type resumingBody struct {
	ctx    context.Context
	cancel context.CancelFunc
	ask    func(ctx context.Context, byteRange string) (*fetch.Answer, error)

	body            io.Reader
	began, at, size int64
}

// resuming returns a body in place of the answer's own.
func resuming(ctx context.Context, a *fetch.Answer, ask func(context.Context, string) (*fetch.Answer, error)) io.ReadCloser {
	b := &resumingBody{ask: ask, size: a.Length}
	b.ctx, b.cancel = context.WithCancel(ctx)
	b.adopt(a.Body)
	return b
}

// adopt leaves the closing to the context, since Close may come during a Read.
func (b *resumingBody) adopt(body io.ReadCloser) {
	b.body, b.began = body, b.at
	context.AfterFunc(b.ctx, func() { _ = body.Close() })
}

func (b *resumingBody) Read(p []byte) (int, error) {
	n, err := b.body.Read(p)
	b.at += int64(n)
	if err == nil || err == io.EOF || b.at == b.began || b.at >= b.size || b.ctx.Err() != nil {
		return n, err
	}
	a, failure := b.ask(b.ctx, fmt.Sprintf("bytes=%d-", b.at))
	if failure != nil {
		return n, err
	}
	span, size, ok := byterange.ParseContentRange(a.Fields.Get("Content-Range"))
	if a.Status != http.StatusPartialContent || !ok || span.From != b.at || span.To != size || size != b.size {
		_ = a.Body.Close()
		return n, err
	}
	b.adopt(a.Body)
	return n, nil
}

func (b *resumingBody) Close() error {
	b.cancel()
	return nil
}
