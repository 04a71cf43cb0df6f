package demo

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"
)

const (
	thinkTime = 4 * time.Second // on average
	// One request in moveOdds is made after walking to another AP.
	moveOdds = 8
)

type crowd struct {
	base  string
	files []file
	aps   []ap

	received   atomic.Int64
	firstError atomic.Pointer[error]
}

func (c *crowd) failure() error {
	if err := c.firstError.Load(); err != nil {
		return *err
	}
	return nil
}

// visit is one visitor, who wants files by a Zipf law and checks every byte.
func (c *crowd) visit(ctx context.Context, n int) {
	random := rand.New(rand.NewPCG(2, uint64(n)))
	wish, at := rand.NewZipf(random, 1.2, 5, uint64(len(c.files)-1)), n%len(c.aps)
	transport := &http.Transport{
		Proxy:       func(*http.Request) (*url.URL, error) { return &url.URL{Scheme: "http", Host: c.aps[at].proxy}, nil },
		DialContext: (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 1, byte(n/250), byte(1+n%250))}}).DialContext,
	}
	defer transport.CloseIdleConnections()
	for {
		pause(ctx, time.Duration(random.ExpFloat64()*float64(thinkTime)))
		if random.IntN(moveOdds) == 0 {
			transport.CloseIdleConnections()
			at = random.IntN(len(c.aps))
		}
		f := &c.files[wish.Uint64()]
		err := c.fetch(ctx, transport, f)
		if ctx.Err() != nil {
			return
		} else if err != nil {
			c.firstError.CompareAndSwap(nil, new(fmt.Errorf("a visitor did not get %s: %w", f.path, err)))
		}
	}
}

func (c *crowd) fetch(ctx context.Context, transport *http.Transport, f *file) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, c.base+f.path, nil)
	if err != nil {
		return err
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("the answer was %s", response.Status)
	}
	original, got, want := f.open(), make([]byte, chunkSize), make([]byte, chunkSize)
	for left := f.size; left > 0; left -= chunkSize {
		n := min(left, chunkSize)
		if _, err := io.ReadFull(response.Body, got[:n]); err != nil {
			return err
		}
		if _, _ = io.ReadFull(original, want[:n]); !bytes.Equal(got[:n], want[:n]) {
			return fmt.Errorf("a byte after %d is wrong", f.size-left)
		}
		c.received.Add(n)
	}
	return nil
}
