package warm

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	"meshcache/agent/internal/refs"
	"meshcache/proxy"
)

const (
	parallel = 4
	// maxNesting bounds what one page needs in a row: frames, imports, playlists.
	maxNesting = 20
	// maxWaiting bounds the memory of URLs that are found and not yet visited.
	maxWaiting = 8 << 20
	itemWeight = 128
	maxHosts   = 10_000
)

// An item is a URL on its way through a job.
type item struct {
	File
	from           string
	role           refs.Role
	format         refs.Format
	depth, nesting int // links, and needs since the last link
}

// A frontier is what a job has seen, and has yet to visit.
type frontier struct {
	seen         URLSet
	hosts        map[string]bool // that it stays on
	needs, links []item
	found        int
	waiting      int
	stop         error // why no more is taken on
}

func newFrontier() frontier { return frontier{hosts: map[string]bool{}} }

// list reports whether a URL is new. It was asked for, and so shows where the job may go.
func (f *frontier) list(url string, sites []proxy.Site) bool {
	if host := refs.Host(url); !f.hosts[host] && len(f.hosts) < maxHosts {
		f.hosts[host] = true
		for _, site := range sites {
			if slices.Contains(site.Hosts, host) {
				for _, sibling := range site.Hosts {
					f.hosts[sibling] = true
				}
			}
		}
	}
	spelt, ok := refs.Resolve(url, "") // as a link to it would be
	if !ok {
		spelt = url
	}
	return f.seen.Add(spelt)
}

// crawl goes breadth first, so that a page's depth is that of its shortest path,
// and pages are whole before further ones are begun.
func (j *Job) crawl(ctx context.Context) error {
	slots := make(chan struct{}, parallel)
	if j.Rate > 0 {
		slots = make(chan struct{}, 1) // each connection's buffers fill at full speed
	}
	var visiting sync.WaitGroup
	launch := func(it item) bool {
		slots <- struct{}{}
		visiting.Go(func() {
			j.visit(ctx, it)
			<-slots
		})
		return ctx.Err() == nil && !j.full()
	}
	err := j.listed.Each(func(f File) bool { return launch(item{File: f}) })
	for visiting.Wait(); err == nil && ctx.Err() == nil && !j.full(); visiting.Wait() {
		batch := j.nextBatch()
		if len(batch) == 0 {
			break
		}
		for _, it := range batch {
			if !launch(it) {
				break
			}
		}
	}
	return cmp.Or(err, j.frontier.stop)
}

func (j *Job) nextBatch() (batch []item) {
	j.mu.Lock()
	defer j.mu.Unlock()
	f := &j.frontier
	batch, f.needs = f.needs, nil
	if len(batch) == 0 {
		batch, f.links = f.links, nil
	}
	for _, it := range batch {
		f.waiting -= it.weight()
	}
	return batch
}

func (it *item) weight() int { return itemWeight + len(it.URL) }

// follow takes on a reference of a document, and reports whether more can be.
func (j *Job) follow(document item, ref refs.Ref) bool {
	it := item{File: File{URL: ref.URL}, from: document.URL, role: ref.Role, format: ref.Format, depth: document.depth, nesting: document.nesting + 1}
	if ref.Role == refs.Link {
		it.depth, it.nesting = it.depth+1, 0
	}
	depth := defaultDepth
	if j.Depth != nil {
		depth = *j.Depth
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	f := &j.frontier
	switch limit := cmp.Or(j.MaxFiles, defaultFiles); {
	case f.seen.Has(it.URL):
	case !f.hosts[refs.Host(it.URL)]:
		if ref.Role == refs.Need {
			j.advice.add(elsewhere(refs.Host(it.URL)), it.URL)
		}
	case it.depth > depth || it.nesting > maxNesting:
		j.advice.add(tooDeep(depth), it.URL)
	case f.found == limit:
		f.stop = cmp.Or(f.stop, fmt.Errorf("it stopped following after %d files; raise -max-files, or lower -depth", limit))
		return false
	case f.waiting > maxWaiting:
		f.stop = cmp.Or(f.stop, fmt.Errorf("it stopped following with %d files waiting; warm the site in parts", len(f.needs)+len(f.links)))
		return false
	default:
		f.add(it)
		j.report.URLs++
	}
	return true
}

func (f *frontier) add(it item) {
	f.seen.Add(it.URL)
	f.found++
	f.waiting += it.weight()
	if it.role == refs.Link {
		f.links = append(f.links, it)
	} else {
		f.needs = append(f.needs, it)
	}
}
