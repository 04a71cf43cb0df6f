package peerwire

import (
	"context"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// A crowdedNode stalls before its head and again within its body, without a wait
// frame. It answers pings until it freezes.
type crowdedNode struct {
	crowd      int
	head, body time.Duration
	freezes    time.Time
}

func (n crowdedNode) serve(conn net.Conn) {
	defer conn.Close()
	for {
		_, length, _ := readHeader(conn)
		payload, _ := readControl(conn, length)
		switch order, err := parseOrder(payload); {
		case err != nil:
			return
		case order.Flags&Ping == 0:
			time.Sleep(n.head)
			_, _ = conn.Write((&Head{Status: 200, Length: 1}).encode())
			time.Sleep(n.body)
			_, _ = conn.Write(append(appendHeader(nil, dataFrame, 1), 'x'))
		case time.Now().Before(n.freezes):
			_, _ = conn.Write((&Miss{Crowd: n.crowd}).encode())
		}
	}
}

func TestOnlyALiveNodeWithACrowdGetsMoreTime(t *testing.T) {
	const ms, never = time.Millisecond, time.Hour
	for name, tc := range map[string]struct {
		flags              Flags
		crowd              int
		head, body, frozen time.Duration
		whole              bool
		took               time.Duration
	}{
		"crowded":             {Join, 10, 3000 * ms, 5000 * ms, never, true, 8000 * ms},
		"slow for its crowd":  {Join, 3, 0, never, never, false, 2100 * ms},
		"slow and alone":      {Join, 1, 0, never, never, false, 700 * ms},
		"a mere holder":       {0, 10, 0, never, never, false, 700 * ms},
		"slow from the start": {0, 0, 400 * ms, never, never, false, 700 * ms},
		"frozen at once":      {Join, 10, never, 0, 0, false, 500 * ms},
		"frozen later":        {Join, 10, 0, never, 2050 * ms, false, 2700 * ms},
	} {
		synctest.Test(t, func(t *testing.T) {
			began := time.Now()
			node := crowdedNode{tc.crowd, tc.head, tc.body, began.Add(tc.frozen)}
			client := Client{Silence: 700 * ms, Bytes: new(atomic.Uint64), Dial: func(context.Context, string) (net.Conn, error) {
				near, far := net.Pipe()
				go node.serve(far)
				return near, nil
			}}
			_, body, err := client.Ask(t.Context(), "", &Order{Flags: tc.flags, Request: sampleOrder.Request}, 500*ms)
			if err == nil {
				_, err = io.ReadAll(body)
				if tc.whole && client.Crowd() != tc.crowd {
					t.Errorf("%s: a relay would pass on a crowd of %d", name, client.Crowd())
				}
				_ = body.Close()
			}
			if took := time.Since(began); took != tc.took || tc.whole && err != nil || !tc.whole && !errors.Is(err, ErrSilent) {
				t.Errorf("%s: got %v after %v", name, err, took)
			}
			time.Sleep(2 * never) // for the node and the pool to end
			if client.Crowd() != 0 {
				t.Errorf("%s: the crowd is not forgotten", name)
			}
		})
	}
}
