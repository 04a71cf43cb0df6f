// Command meshnode runs the mesh package alone, and shows it to tests as lines
// of text on 127.0.0.1:8090. Members appear as the last byte of their address.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"meshcache/mesh"
)

const streamSize = 256 << 10

func main() {
	var config mesh.Config
	flag.TextVar(&config.Address, "address", netip.Addr{}, "address to bind to")
	flag.Func("peer", "a seed", func(peer string) error {
		config.Peers = append(config.Peers, peer)
		return nil
	})
	flag.Parse()
	var err error
	if config.Key, err = mesh.ParseKey("a key for tests, and for nothing else"); err != nil {
		log.Fatal(err)
	}
	node, err := mesh.Start(config, mesh.Hooks{}, slog.Default())
	if err != nil {
		log.Fatal(err)
	}
	go feed(node)
	log.Fatal(http.ListenAndServe("127.0.0.1:8090", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		number, _ := strconv.Atoi(r.URL.RawQuery)
		fmt.Fprint(w, view{node, node.Members()}.answer(r.Context(), r.URL.Path[1:], number))
	})))
}

func feed(node *mesh.Node) {
	for {
		conn, err := node.Listener().Accept()
		if err != nil {
			return
		}
		_, _ = conn.Write(make([]byte, streamSize)) // the reader counts
		conn.Close()
	}
}

type view struct {
	node    *mesh.Node
	members []mesh.Member
}

func (v view) answer(ctx context.Context, question string, number int) string {
	var subject mesh.Member
	var up []mesh.ID
	for _, m := range v.members {
		if m.Up {
			up = append(up, m.ID)
			if v.number(m.ID) == number {
				subject = m
			}
		}
	}
	object := uint64(number) << 48
	switch question {
	case "members":
		return v.set(up)
	case "neighbours":
		return v.set(v.node.Neighbours())
	case "gateway":
		return fmt.Sprint(v.numbers(v.node.GatewayPath()))
	case "path":
		return fmt.Sprint(subject.Hops, v.numbers(v.node.Path(subject.ID)))
	case "hops":
		return fmt.Sprint(subject.Hops)
	case "radiolinks":
		var ends []mesh.ID
		for _, link := range subject.Links {
			if link.Signal < 0 && link.Bitrate > 0 {
				ends = append(ends, link.To)
			}
		}
		return v.set(ends)
	case "add":
		v.node.Add(object)
		return "added"
	case "holders":
		return fmt.Sprint(v.numbers(v.node.Holders(object)))
	case "fetch":
		return v.fetch(ctx, subject.ID)
	case "problem":
		return v.node.Stats().Problem
	}
	return fmt.Sprintf("%+v", v.members)
}

func (v view) fetch(ctx context.Context, from mesh.ID) string {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	conn, err := v.node.Dial(ctx, from)
	if err != nil {
		return err.Error()
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(20 * time.Second))
	n, err := io.Copy(io.Discard, conn)
	return fmt.Sprint(n, err)
}

func (v view) number(id mesh.ID) int {
	for _, m := range v.members {
		if m.ID == id {
			return int(m.Addr.Addr().As16()[15])
		}
	}
	return 0
}

func (v view) numbers(ids []mesh.ID) (numbers []int) {
	for _, id := range ids {
		numbers = append(numbers, v.number(id))
	}
	return numbers
}

func (v view) set(ids []mesh.ID) string {
	return fmt.Sprint(slices.Sorted(slices.Values(v.numbers(ids))))
}
