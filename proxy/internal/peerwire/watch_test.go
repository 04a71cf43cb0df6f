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

	"meshcache/proxy/internal/message"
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
		switch request, err := parseRequest(payload); {
		case err != nil:
			return
		case request.Flags&Ping == 0:
			time.Sleep(n.head)
			_, _ = conn.Write((&Head{Head: message.Head{Status: 200, Length: 1}}).encode())
			time.Sleep(n.body)
			_, _ = conn.Write(append(appendHeader(nil, dataFrame, 1), 'x'))
		case time.Now().Before(n.freezes):
			_, _ = conn.Write((&Miss{Crowd: n.crowd}).encode())
		}
	}
}

func TestOnlyALiveNodeWithAReasonGetsMoreTime(t *testing.T) {
	const ms, never = time.Millisecond, time.Hour
	for name, tc := range map[string]struct {
		flags              Flags
		crowd              int
		head, body, frozen time.Duration
		whole              bool
		took, rival        time.Duration
	}{
		"crowded":             {Join, 10, 3000 * ms, 5000 * ms, never, true, 8000 * ms, 0},
		"slow for its crowd":  {Join, 3, 0, never, never, false, 2100 * ms, 0},
		"slow and alone":      {Join, 1, 0, never, never, false, 700 * ms, 0},
		"a mere holder":       {0, 10, 0, never, never, false, 700 * ms, 0},
		"slow from the start": {0, 0, 400 * ms, never, never, false, 700 * ms, 0},
		"frozen at once":      {Join, 10, never, 0, 0, false, 500 * ms, 0},
		"frozen later":        {Join, 10, 0, never, 2050 * ms, false, 2700 * ms, 0},
		"stalled by loss":     {0, 0, 0, 1600 * ms, never, true, 1600 * ms, 2000 * ms},
		"stalled for longer than the origin needs": {0, 0, 0, never, never, false, 2000 * ms, 2000 * ms},
		"frozen, with a slow origin":               {0, 0, 0, never, 0, false, 1100 * ms, 2000 * ms},
	} {
		synctest.Test(t, func(t *testing.T) {
			began := time.Now()
			node := crowdedNode{tc.crowd, tc.head, tc.body, began.Add(tc.frozen)}
			client := Client{Silence: 700 * ms, Bytes: new(atomic.Uint64), Dial: func(context.Context, string) (net.Conn, error) {
				near, far := net.Pipe()
				go node.serve(far)
				return near, nil
			}}
			terms := Terms{Patience: 500 * ms, Rival: func() time.Duration { return tc.rival }}
			_, body, err := client.Ask(t.Context(), "", &Request{Flags: tc.flags, HTTP: sampleRequest.HTTP}, terms)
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

// trickle serves one body of four quanta, in pieces of 4 KiB, and answers no ping.
func trickle(conn net.Conn, delay, perQuantum time.Duration) {
	defer conn.Close()
	_, length, _ := readHeader(conn)
	payload, _ := readControl(conn, length)
	if request, err := parseRequest(payload); err != nil || request.Flags&Ping != 0 {
		return
	}
	time.Sleep(delay)
	_, err := conn.Write((&Head{Head: message.Head{Status: 200, Length: 4 * quantum}}).encode())
	for sent := 0; err == nil && sent < 4*quantum; sent += quantum / 16 {
		time.Sleep(perQuantum / 16)
		_, err = conn.Write(append(appendHeader(nil, dataFrame, quantum/16), make([]byte, quantum/16)...))
	}
}

func TestTimeFollowsTheLink(t *testing.T) {
	const ms = time.Millisecond
	for name, tc := range map[string]struct {
		roundTrip, delay, perQuantum, rival time.Duration
		streams                             int
		patient, whole                      bool
	}{
		"slow on a clean link":       {0, 0, 2000 * ms, 0, 1, false, false},
		"behind a queue":             {2000 * ms, 6000 * ms, 10000 * ms, 0, 1, false, true},
		"dead behind a queue":        {2000 * ms, time.Minute, 0, 0, 1, false, false},
		"sharing its link":           {0, 0, 4000 * ms, 0, 16, false, true},
		"crawling for everybody":     {0, 0, 10000 * ms, 0, 4, false, false},
		"faster than the origin":     {0, 0, 2000 * ms, 3000 * ms, 1, false, true},
		"slower than the origin":     {0, 0, 2000 * ms, 1000 * ms, 1, false, false},
		"frozen, with a slow origin": {0, 0, time.Minute, time.Hour, 1, false, false},
		"slow, with a quick origin":  {300 * ms, 0, 2600 * ms, 10 * ms, 1, false, false},
		"slow, with a busy origin":   {300 * ms, 0, 2600 * ms, 500 * ms, 1, false, true},
		"not to be resumed":          {0, 0, time.Minute, 0, 1, true, true},
	} {
		synctest.Test(t, func(t *testing.T) {
			client := Client{
				Silence: 700 * ms, Bytes: new(atomic.Uint64), RoundTrip: func(string) time.Duration { return tc.roundTrip },
				Dial: func(context.Context, string) (net.Conn, error) {
					near, far := net.Pipe()
					go trickle(far, tc.delay, tc.perQuantum)
					return near, nil
				},
			}
			for range tc.streams {
				go func() {
					terms := Terms{Patience: 500 * ms, Rival: func() time.Duration { return tc.rival }, Nearer: func(time.Duration) bool { return false }}
					_, body, err := client.Ask(t.Context(), "", &Request{HTTP: sampleRequest.HTTP}, terms)
					if err == nil {
						if tc.patient {
							body.BePatient()
						}
						_, err = io.ReadAll(body)
						_ = body.Close()
					}
					if tc.whole && err != nil || !tc.whole && !errors.Is(err, ErrSilent) {
						t.Errorf("%s: got %v", name, err)
					}
				}()
			}
			time.Sleep(time.Hour)
		})
	}
}
