package rig

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestALinkKeepsToItsShape(t *testing.T) {
	const ms, frames, size = time.Millisecond, 1000, 1250 // a frame takes 1 ms at 10 Mbit/s
	for name, c := range map[string]struct {
		shape       Shape
		gap         time.Duration
		up          bool
		least, most int           // frames of a burst that arrive
		last        time.Duration // when the last of them does
	}{
		"a cable":              {least: frames, most: frames},
		"a queue overflows":    {shape: Shape{Rate: 10, Queue: 300 * ms}, least: 301, most: 301, last: 301 * ms},
		"delay":                {shape: Shape{Rate: 10, Delay: 7 * ms}, least: 51, most: 51, last: 58 * ms},
		"a full queue":         {shape: Shape{Queue: 300 * ms, Full: true}, least: frames, most: frames, last: 300 * ms},
		"up past a full one":   {shape: Shape{Queue: 300 * ms, Full: true}, up: true, least: frames, most: frames},
		"loss":                 {shape: Shape{Loss: 0.1}, least: 870, most: 930},
		"a gap loses them all": {gap: time.Hour},
	} {
		link, way := new(Link), &lane{down: !c.up, random: rand.New(rand.NewPCG(1, 1))}
		link.Set(c.shape)
		link.Gap(c.gap)
		now, arrived, last := time.Now(), 0, time.Duration(0)
		for range frames {
			if due, arrives := link.schedule(way, size, now); arrives {
				arrived, last = arrived+1, due.Sub(now)
			}
		}
		if arrived < c.least || arrived > c.most || last != c.last {
			t.Errorf("%s: %d arrived, the last after %v", name, arrived, last)
		}
	}
}
