package proxy

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"meshcache/proxy/internal/message"
	"meshcache/proxy/internal/peerwire"
	"meshcache/proxy/internal/rfc9111"
)

// ErrNoAnswer is wrapped by the error of a node that could not be asked.
var ErrNoAnswer = errors.New("it does not answer")

// editionField is in the answer of a node that knows editions, which the first release did not.
const editionField = "Edition"

// WarmAt has another node warm a URL, from this one if that holds it.
func (p *Proxy) WarmAt(ctx context.Context, node, address string, options WarmOptions) error {
	s := p.settings.Load()
	t, err := s.parseTarget(address)
	if err != nil || s.Neighbours == nil {
		return errors.Join(errors.New("the mesh cannot be asked"), err)
	}
	request := s.fetcher.Mesh.Request(t.url(), peerwire.Warm, nil)
	request.Version = options.Edition
	if options.Pin {
		request.Flags |= peerwire.Pin
	}
	if options.Client.IsLoopback() {
		request.Flags |= peerwire.Trusted
	}
	knowsEditions, err := s.instruct(ctx, node, request)
	if err == nil && options.Revalidate && !knowsEditions { // it would keep a fresh copy of the former one
		_, _ = s.instruct(ctx, node, s.fetcher.Mesh.Request(t.url(), peerwire.Forget, nil)) // the answer is a miss
		_, err = s.instruct(ctx, node, request)
	}
	return err
}

func (s *settings) instruct(ctx context.Context, node string, request *peerwire.Request) (knowsEditions bool, _ error) {
	head, body, err := s.fetcher.Mesh.Peers.Ask(ctx, node, request, peerwire.Terms{Patience: longAsk})
	if err != nil {
		return false, fmt.Errorf("%w: %w", ErrNoAnswer, err)
	}
	defer body.Close()
	if head.Status == http.StatusNoContent {
		return head.Block.Get(editionField) != "", nil
	}
	text, _ := io.ReadAll(io.LimitReader(body, 1<<10))
	return false, errors.New(string(text))
}

func (n *neighbour) warm(request *peerwire.Request, reply *peerwire.Reply) {
	options := WarmOptions{Pin: request.Flags&peerwire.Pin != 0, holder: n.node}
	if rfc9111.IsEdition(request.Version) {
		options.Edition, options.KeepRedirect = request.Version, true
	}
	if request.Flags&peerwire.Trusted != 0 {
		options.Client = n.address
	}
	warmed, err := n.proxy.Warm(reply.Context(), request.HTTP.Target, options)
	if err == nil {
		reply.Start(peerwire.Head{Head: message.Head{Status: http.StatusNoContent, Block: message.Fields{}.With(editionField, warmed.Edition).Block()}})
		return
	}
	reply.Start(peerwire.Head{Head: message.Head{Status: http.StatusBadGateway, Length: int64(len(err.Error()))}})
	_, _ = io.WriteString(reply, err.Error())
}
