package lab

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"meshcache/lab/internal/ndnclient"
	"meshcache/lab/internal/ndnsim"
	"meshcache/lab/internal/report"
	"meshcache/ndnshim"
	"meshcache/ndnshim/packet"
)

// maxPipedFile bounds what put reads into memory when it cannot seek.
const maxPipedFile = 256 << 20

// ndnTool is put, get and ping.
type ndnTool struct {
	socket              string
	lifetime, freshness time.Duration
	noCache             bool
	count               int
	interval            time.Duration

	out    *report.Output
	stdout io.Writer
}

func ndnCommand(f *flagSet) func(context.Context) error {
	var c ndnsim.Config
	var names []string
	f.IntVar(&c.Seeds, "seeds", 3, "experiments: runs of each point")
	f.Uint64Var(&c.Seed, "seed", 1, "experiments: seed of the first run")
	f.DurationVar(&c.Duration, "duration", 0, "experiments: simulated time of a run (default 200s for ccd, 1000s for ar)")
	f.StringVar(&c.Policy, "policy", "lru", "experiments: content store policy, lru or cush")
	f.list(&c.Strategies, "strategy", "strategies for the ccd experiment (default ccd,cls,breadcrumbs,breadcrumbs-once,lce)")
	f.list(&names, "names", "catalogue sizes for the ccd experiment (default 1000,2000,4000,6000)")
	f.IntVar(&c.Levels, "levels", 0, "ccd: levels of routers in the tree (default 6, and 7 in ccd-deep)")
	f.DurationVar(&c.CrumbLifetime, "crumb-lifetime", 10*time.Second, "ccd: how long breadcrumbs trusts an unused crumb")

	tool := ndnTool{out: f.output(), stdout: f.stdout}
	socket, _ := strings.CutPrefix(os.Getenv("NDN_CLIENT_TRANSPORT"), "unix://")
	f.StringVar(&tool.socket, "socket", cmp.Or(socket, ndnshim.DefaultSocket), "put, get, ping: the agent's NDN socket")
	f.DurationVar(&tool.lifetime, "lifetime", time.Second, "put, get, ping: how long each Interest waits")
	f.DurationVar(&tool.freshness, "freshness", 10*time.Second, "put: how long a copy counts as the latest version")
	f.BoolVar(&tool.noCache, "no-cache", false, "put: ask forwarders to keep no copy")
	f.IntVar(&tool.count, "count", 4, "ping: Interests to send")
	f.DurationVar(&tool.interval, "interval", time.Second, "ping: time between them")

	return func(ctx context.Context) error {
		if len(f.operands) > 0 && ndnOperands[f.operands[0]] != "" {
			return tool.run(ctx, f.operands[0], f.operands[1:])
		}
		for _, text := range names {
			n, err := strconv.Atoi(text)
			if err != nil {
				return fmt.Errorf("-names: %q is not a whole number", text)
			}
			c.Names = append(c.Names, n)
		}
		c.Experiments = f.operands
		return ndnsim.Run(ctx, c, *tool.out)
	}
}

var ndnOperands = map[string]string{"put": "NAME FILE", "get": "NAME", "ping": "NAME"}

func (t ndnTool) run(ctx context.Context, verb string, operands []string) error {
	if len(operands) != len(strings.Fields(ndnOperands[verb])) {
		return fmt.Errorf("want: meshcache-lab ndn %s %s", verb, ndnOperands[verb])
	}
	if t.lifetime < time.Millisecond || t.freshness < time.Millisecond || t.count < 1 {
		return errors.New("-lifetime and -freshness must be at least 1ms, and -count at least 1")
	}
	name, err := packet.ParseName(operands[0])
	if err != nil {
		return err
	}
	if name == "" {
		return errors.New("NAME needs at least one component, as in /expo/map")
	}
	conn, err := ndnclient.Dial(t.socket)
	if err != nil {
		return err
	}
	defer conn.Close()
	conn.Lifetime = t.lifetime
	switch verb {
	case "put":
		return t.put(ctx, conn, name, operands[1])
	case "get":
		return t.get(ctx, conn, name)
	}
	return t.ping(ctx, conn, name)
}

func (t ndnTool) put(ctx context.Context, conn *ndnclient.Conn, name packet.Name, path string) (err error) {
	file := os.Stdin
	if path != "-" {
		if file, err = os.Open(path); err != nil {
			return err
		}
		defer file.Close()
	}
	o := ndnclient.Object{Prefix: name, Version: uint64(time.Now().UnixMilli()), Freshness: t.freshness, NoCache: t.noCache}
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		o.Content, o.Size = file, info.Size()
	} else {
		content, err := io.ReadAll(io.LimitReader(file, maxPipedFile+1))
		if err != nil {
			return err
		}
		if len(content) > maxPipedFile {
			return fmt.Errorf("a pipe may carry %d MiB; save it to a file first", maxPipedFile>>20)
		}
		o.Content, o.Size = bytes.NewReader(content), int64(len(content))
	}
	return conn.Put(ctx, o, func() {
		fmt.Fprintln(t.stdout, o.Name())
		t.out.Notef("serving %s until interrupted", report.Count(o.Size, "byte"))
	})
}

// get writes the object to standard output or, with -json, only how it came.
func (t ndnTool) get(ctx context.Context, conn *ndnclient.Conn, name packet.Name) error {
	content := t.stdout
	if t.out.JSON {
		content = io.Discard
	}
	f, err := conn.Get(ctx, name, content)
	if err != nil {
		return err
	}
	if t.out.JSON {
		return json.NewEncoder(t.stdout).Encode(f)
	}
	t.out.Notef("%s: %s; %d of %s from a content store; %d to %s away; %s",
		f.Name, report.Count(f.Bytes, "byte"), f.Hits, report.Count(f.Segments, "segment"), f.MinHops, report.Count(f.MaxHops, "hop"),
		report.Count(f.Retransmissions, "retransmission"))
	return nil
}

func (t ndnTool) ping(ctx context.Context, conn *ndnclient.Conn, name packet.Name) error {
	answered := 0
	for i := range t.count {
		if i > 0 {
			select {
			case <-time.After(t.interval):
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		echo, err := conn.Ping(ctx, name)
		if err != nil {
			return err
		}
		if echo.Failure == "" {
			answered++
		}
		if t.out.JSON {
			err = json.NewEncoder(t.stdout).Encode(echo)
		} else {
			_, err = fmt.Fprintf(t.stdout, "%s: %s\n", echo.Name, cmp.Or(echo.Failure, fmt.Sprintf("%.2f ms, %s", echo.Milliseconds, report.Count(echo.Hops, "hop"))))
		}
		if err != nil {
			return err
		}
	}
	if answered == 0 {
		return errors.New("no ping was answered")
	}
	t.out.Notef("%d of %s answered", answered, report.Count(t.count, "ping"))
	return nil
}
