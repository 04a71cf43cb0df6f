package report

import (
	"context"
	"fmt"
	"io"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

// Run calls job for 0 to n-1 on every core, shows the progress, and returns the
// results in order, so that they do not depend on the number of cores. Once ctx
// ends it starts no more jobs.
func Run[T any](ctx context.Context, o Output, label string, n int, job func(i int) T) ([]T, error) {
	results := make([]T, n)
	var started, done atomic.Int64
	if o.Progress != nil {
		defer showProgress(o.Progress, label, &done, n)()
	}
	var workers sync.WaitGroup
	for range min(n, runtime.GOMAXPROCS(0)) {
		workers.Go(func() {
			for i := int(started.Add(1)) - 1; i < n && ctx.Err() == nil; i = int(started.Add(1)) - 1 {
				results[i] = job(i)
				done.Add(1)
			}
		})
	}
	workers.Wait()
	return results, ctx.Err()
}

// showProgress rewrites one line on a terminal, and elsewhere adds a line now and then.
func showProgress(w io.Writer, label string, done *atomic.Int64, total int) (stop func()) {
	period, format, end := 5*time.Second, "%s: %d of %d runs, %s\n", ""
	if isTerminal(w) {
		period, format, end = 200*time.Millisecond, "\r%s: %d of %d runs, %s\x1b[K", "\r\x1b[K"
	}
	start, ticker, quit := time.Now(), time.NewTicker(period), make(chan struct{})
	go func() {
		for {
			select {
			case <-ticker.C:
				fmt.Fprintf(w, format, label, done.Load(), total, time.Since(start).Round(time.Second))
			case <-quit:
				return
			}
		}
	}()
	return func() {
		quit <- struct{}{}
		ticker.Stop()
		fmt.Fprint(w, end)
	}
}

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	if !ok {
		return false
	}
	info, err := f.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}
