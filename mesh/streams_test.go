package mesh

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
)

func TestHTTPRunsOverStreams(t *testing.T) {
	t.Parallel()
	nodes := newCluster(t).grow(2, nil)
	body := strings.Repeat("0123456789", 50_000)
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, r.RemoteAddr, body)
	})}
	go func() { _ = server.Serve(nodes[1].Listener()) }()
	defer server.Close()

	dials := 0
	client := &http.Client{Transport: &http.Transport{
		MaxConnsPerHost: 1,
		DialContext: func(ctx context.Context, _, addr string) (net.Conn, error) {
			dials++
			id, err := ParseID(strings.TrimSuffix(addr, ":80"))
			if err != nil {
				return nil, err
			}
			return nodes[0].Dial(ctx, id)
		},
	}}
	defer client.CloseIdleConnections()
	for range 3 {
		response, err := client.Get("http://" + nodes[1].ID().String())
		if err != nil {
			t.Fatal(err)
		}
		got, err := io.ReadAll(response.Body)
		response.Body.Close()
		if err != nil || string(got) != nodes[0].ID().String()+body {
			t.Fatalf("got %d bytes and %v, want the caller's id and the body", len(got), err)
		}
	}
	if dials != 1 {
		t.Errorf("%d streams were dialled, want one to be used again", dials)
	}
	if got := nodes[0].Stats().Streams.Received; got < uint64(3*len(body)) {
		t.Errorf("%d bytes were counted, want %d at least", got, 3*len(body))
	}
	if _, err := nodes[0].Dial(t.Context(), 1); err == nil {
		t.Error("a stranger was dialled")
	}
}

func TestDatagrams(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	var got inbox
	nodes := c.grow(2, func(_ int, _ *Config, hooks *Hooks) {
		hooks.Datagram = func(from ID, payload []byte) { got.add(fmt.Appendf(nil, "%v %s", from, payload)) }
	})
	largest := strings.Repeat("x", maxDatagram)
	if err := nodes[0].Send(nodes[1].ID(), []byte(largest)); err != nil {
		t.Fatal(err)
	}
	c.expect("datagrams", []string{nodes[0].ID().String() + " " + largest}, got.sorted)
	if nodes[0].Send(nodes[1].ID(), []byte(largest+"x")) == nil {
		t.Error("an oversized datagram was taken")
	}
}
