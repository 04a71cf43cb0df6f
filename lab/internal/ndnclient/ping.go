package ndnclient

import (
	"context"
	"errors"
	"math/rand/v2"
	"strconv"
	"time"

	"meshcache/ndnshim/packet"
)

// An Echo is the outcome of one ping.
type Echo struct {
	Name         string  `json:"name"`
	Milliseconds float64 `json:"ms"`
	Hops         int     `json:"hops"`
	Failure      string  `json:"failure,omitempty"`
}

// Ping asks for prefix/ping/NUMBER, which Put answers. A Nack
// or silence is a Failure, not an error.
func (c *Conn) Ping(ctx context.Context, prefix packet.Name) (Echo, error) {
	name := prefix + pingComponent + randomComponent()
	start := time.Now()
	a, err := c.exchange(ctx, packet.Interest{Name: name, MustBeFresh: true})
	echo := Echo{Name: name.String(), Milliseconds: time.Since(start).Seconds() * 1000, Hops: int(a.fields.Hops)}
	if errors.Is(err, errTimeout) {
		echo.Failure, err = err.Error(), nil
	} else if a.nack != 0 {
		echo.Failure = "refused: " + a.nack.String()
	}
	return echo, err
}

func randomComponent() packet.Name { return packet.Component(strconv.FormatUint(rand.Uint64(), 10)) }
