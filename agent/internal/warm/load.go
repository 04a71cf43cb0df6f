package warm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"
)

const (
	maxEntries   = 200_000
	fetchTimeout = time.Minute
)

// Load reads a list from a file, from a URL, or from standard input for "-".
// It follows a sitemap index, and leaves out repeats.
func Load(ctx context.Context, source string) ([]Entry, error) {
	listed, err := load(ctx, source)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", source, err)
	}
	var entries []Entry
	for _, e := range listed {
		found := []Entry{e}
		if e.sitemap && e.Problem == "" {
			found, err = load(ctx, e.URL)
			if err == nil && slices.ContainsFunc(found, func(e Entry) bool { return e.sitemap }) {
				err = errors.New("an index may not list another index")
			}
			if err != nil {
				found = []Entry{{Line: e.Line, URL: e.URL, Problem: "this sitemap cannot be read: " + err.Error()}}
			}
		}
		if entries = append(entries, found...); len(entries) > maxEntries {
			return nil, fmt.Errorf("%s has over %d URLs; split it", source, maxEntries)
		}
	}
	if len(entries) == 0 {
		return nil, fmt.Errorf("%s has no URLs; write one a line, starting with http:// or https://", source)
	}
	seen := map[string]bool{}
	return slices.DeleteFunc(entries, func(e Entry) (repeat bool) {
		repeat, seen[e.URL] = seen[e.URL], true
		return repeat
	}), nil
}

func load(ctx context.Context, source string) ([]Entry, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	list, err := open(ctx, source)
	if err != nil {
		return nil, err
	}
	defer list.Close()
	return parse(list)
}

func open(ctx context.Context, source string) (io.ReadCloser, error) {
	if source == "-" {
		return io.NopCloser(os.Stdin), nil
	}
	if !strings.Contains(source, "://") {
		file, err := os.Open(source)
		return file, errors.Unwrap(err) // without the path, which the caller adds
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, source, nil)
	if err != nil {
		return nil, err
	}
	response, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Do(request)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	if response.StatusCode != http.StatusOK {
		_ = response.Body.Close()
		return nil, fmt.Errorf("its server answered %d %s", response.StatusCode, http.StatusText(response.StatusCode))
	}
	return response.Body, nil
}
