// Package listing searches and sorts a store's objects in one pass, holding
// only the few that may end up on top.
package listing

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"meshcache/agent/internal/api"
	"meshcache/cachestore"
	"meshcache/proxy"
)

const (
	defaultLimit = 50
	maxLimit     = 500
	maxSearch    = 8 << 10
)

var orders = map[string]func(a, b *api.Object) int{
	"url":      func(a, b *api.Object) int { return strings.Compare(a.URL, b.URL) },
	"size":     func(a, b *api.Object) int { return cmp.Compare(a.Size, b.Size) },
	"age":      func(a, b *api.Object) int { return cmp.Compare(a.Age, b.Age) },
	"local":    func(a, b *api.Object) int { return cmp.Compare(a.Local, b.Local) },
	"external": func(a, b *api.Object) int { return cmp.Compare(a.External, b.External) },
}

// A Describer is [proxy.Proxy.Describe].
type Describer func(meta string) (proxy.Description, bool)

// A Query says which objects to list.
type Query struct {
	Limit int

	words      []string // in lower case; a URL must have them all
	sort       string
	descending bool
}

// ParseQuery reads the parameters q, sort, order and limit.
func ParseQuery(parameters url.Values) (Query, error) {
	search := parameters.Get("q")
	q := Query{Limit: defaultLimit, words: strings.Fields(strings.ToLower(search)), sort: cmp.Or(parameters.Get("sort"), "size")}
	if len(search) > maxSearch {
		return q, fmt.Errorf("q is over %d bytes", maxSearch)
	}
	if orders[q.sort] == nil {
		return q, fmt.Errorf("sort is %q; write url, size, age, local or external", q.sort)
	}
	switch order := parameters.Get("order"); order {
	case "":
		q.descending = q.sort != "url"
	case "asc", "desc":
		q.descending = order == "desc"
	default:
		return q, fmt.Errorf("order is %q; write asc or desc", order)
	}
	if text := parameters.Get("limit"); text != "" {
		var err error
		q.Limit, err = strconv.Atoi(text)
		if err != nil || q.Limit < 1 || q.Limit > maxLimit {
			return q, fmt.Errorf("limit is %q; write a number from 1 to %d", text, maxLimit)
		}
	}
	return q, nil
}

func (q Query) matches(name string) bool {
	if len(q.words) == 0 {
		return true
	}
	name = strings.ToLower(name)
	shown, _ := url.PathUnescape(name) // people search for what the address bar shows
	shown = strings.ToLower(shown)
	return !slices.ContainsFunc(q.words, func(word string) bool { return !strings.Contains(name, word) && !strings.Contains(shown, word) })
}

type row struct {
	api.Object
	meta string
}

// Search returns the first objects that match. It stops early if ctx ends.
func Search(ctx context.Context, q Query, all iter.Seq[cachestore.Listing], describe Describer) (api.Objects, error) {
	order := orders[q.sort]
	compare := func(a, b *row) int {
		c := order(&a.Object, &b.Object)
		if q.descending {
			c = -c
		}
		return cmp.Or(c, strings.Compare(a.URL, b.URL))
	}
	var (
		found = api.Objects{Objects: []api.Object{}}
		top   []*row // in order
		next  = new(row)
	)
	for l := range all {
		if err := ctx.Err(); err != nil {
			return found, err
		}
		if !q.matches(l.Name) {
			continue
		}
		found.Matched++
		found.Bytes += l.Usage.Size
		if *next = newRow(l); q.sort == "age" { // reading a head is the dear part
			next.describe(describe)
		}
		if len(top) == q.Limit && compare(next, top[q.Limit-1]) >= 0 {
			continue
		}
		at, _ := slices.BinarySearchFunc(top, next, compare)
		if top = slices.Insert(top, at, next); len(top) > q.Limit {
			top, next = top[:q.Limit], top[q.Limit]
		} else {
			next = new(row)
		}
	}
	for _, r := range top {
		r.describe(describe)
		found.Objects = append(found.Objects, r.Object)
	}
	return found, nil
}

// InOrder returns objects as they are given.
func InOrder(listings []cachestore.Listing, describe Describer) api.Objects {
	found := api.Objects{Matched: len(listings), Objects: []api.Object{}}
	for _, l := range listings {
		r := newRow(l)
		r.describe(describe)
		found.Objects, found.Bytes = append(found.Objects, r.Object), found.Bytes+r.Stored
	}
	return found
}

func newRow(l cachestore.Listing) row {
	return row{api.Object{URL: l.Name, Size: l.Size, Stored: l.Usage.Size, Local: l.Usage.Local, External: l.Usage.External, Pinned: l.Pinned}, l.Meta}
}

func (r *row) describe(describe Describer) {
	if d, ok := describe(r.meta); ok && r.Status == 0 {
		r.Status, r.ContentType, r.Fresh = d.Status, d.ContentType, d.Fresh
		r.Age, r.TTL = int64(d.Age/time.Second), int64(d.TTL/time.Second)
	}
}
