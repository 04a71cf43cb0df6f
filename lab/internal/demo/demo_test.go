package demo

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"math"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"
)

func TestNeighboursServeAndNothingIsLeft(t *testing.T) {
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	printed, out := io.Pipe()
	ended := make(chan error, 1)
	go func() {
		ended <- Run(ctx, Config{APs: 3, Visitors: 40, Uplink: 100}, out)
		out.Close()
	}()
	var page string
	for lines := bufio.NewScanner(printed); page == "" && lines.Scan(); {
		_, page, _ = strings.Cut(lines.Text(), "Status page   ")
	}
	go func() { _, _ = io.Copy(io.Discard, printed) }()

	var venue struct {
		Links  []struct{}
		Totals struct{ Requests struct{ Peer int } }
	}
	for ; page != "" && ctx.Err() == nil && (len(venue.Links) != 3 || venue.Totals.Requests.Peer == 0); time.Sleep(100 * time.Millisecond) {
		if response, err := http.Get(page + "api/v1/venue"); err == nil {
			_ = json.NewDecoder(response.Body).Decode(&venue)
			response.Body.Close()
		}
	}
	cancel()
	if err := <-ended; err != nil || len(venue.Links) != 3 || venue.Totals.Requests.Peer == 0 {
		t.Errorf("the venue got to %+v, and ended with %v", venue, err)
	}
	if left, _ := os.ReadDir(temporary); len(left) > 0 {
		t.Errorf("%v is left", left)
	}
}

func TestBadSettings(t *testing.T) {
	for _, c := range []Config{{APs: 0, Uplink: 1}, {APs: 11, Uplink: 1}, {APs: 1, Uplink: math.NaN()}, {APs: 1, Uplink: 1, Visitors: -1}, {APs: 1, Uplink: 1, Port: 1 << 16}} {
		if c.check() == nil {
			t.Errorf("%+v was taken", c)
		}
	}
}
