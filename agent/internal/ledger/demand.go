package ledger

import (
	"cmp"
	"path"
	"slices"
	"strings"
	"sync"

	"meshcache/agent/internal/api"
	"meshcache/proxy"
)

const (
	trackedURLs   = 256
	otherCategory = "other"
)

// kinds are the categories of what no rule gives one, by the ending of its name.
var kinds = func() map[string]string {
	byEnding := map[string]string{}
	for kind, endings := range map[string]string{
		"video and audio": "mp4 m4s m4v m4a ts m3u8 mpd webm mov mkv mp3 aac ogg opus wav flac",
		"images":          "jpg jpeg png gif webp avif svg ico heic",
		"web pages":       "html htm css js mjs json xml wasm woff woff2 ttf",
		"documents":       "pdf epub txt csv doc docx ppt pptx xls xlsx odt odp ods",
		"software":        "deb rpm apk ipa ipk exe msi cab dmg pkg iso img zip gz tgz xz zst bz2 7z tar jar whl crate",
	} {
		for ending := range strings.FieldsSeq(endings) {
			byEnding["."+ending] = kind
		}
	}
	return byEnding
}()

// demand counts requests by category and by URL. It finds the most wanted URLs in
// a table of fixed size, by the Space-Saving method of Metwally, Agrawal and El Abbadi.
type demand struct {
	mu         sync.Mutex // of its own, since every request takes it
	changed    bool
	categories []api.Demand
	urls       []trackedURL
	index      map[string]int // into urls
	hand       int
	floor      uint64 // no rank is lower, and those before the hand are higher
}

type trackedURL struct {
	api.Demand        // since it came into the table, so never too much
	rank       uint64 // its requests, and those of the URLs that had its place
}

func (d *demand) observe(e proxy.Event) {
	if e.Outcome == proxy.Failed {
		return
	}
	// A query may be one visitor's own, and so may all of a URL that cannot be cached.
	url, _, _ := strings.Cut(e.URL, "?")
	gain := api.Demand{Requests: 1, Bytes: uint64(e.Bytes)}
	if e.Outcome == proxy.Hit || e.Outcome == proxy.Peer {
		gain.Cached = gain.Bytes
	}
	category := categoryOf(e.Category, url)

	d.mu.Lock()
	defer d.mu.Unlock()
	d.changed = true
	addDemand(d.category(category), gain)
	if e.Outcome != proxy.Pass {
		tracked := d.track(url[:min(len(url), maxURL)])
		tracked.rank++
		addDemand(&tracked.Demand, gain)
	}
}

func categoryOf(ofRule, url string) string {
	switch {
	case ofRule != "":
		return ofRule
	case strings.HasSuffix(url, "/"):
		return kinds[".html"]
	}
	return cmp.Or(kinds[strings.ToLower(path.Ext(url))], otherCategory)
}

func addDemand(to *api.Demand, gain api.Demand) {
	to.Requests, to.Bytes, to.Cached = to.Requests+gain.Requests, to.Bytes+gain.Bytes, to.Cached+gain.Cached
}

func (d *demand) category(name string) *api.Demand {
	for i := range d.categories {
		if d.categories[i].Name == name {
			return &d.categories[i]
		}
	}
	if len(d.categories) >= maxCategories-1 && name != otherCategory {
		return d.category(otherCategory)
	}
	d.categories = append(d.categories, api.Demand{Name: name})
	return &d.categories[len(d.categories)-1]
}

func (d *demand) track(url string) *trackedURL {
	at, known := d.index[url]
	if known {
		return &d.urls[at]
	}
	if d.index == nil {
		d.index = map[string]int{}
	}
	if len(d.urls) < trackedURLs {
		at, d.urls = len(d.urls), append(d.urls, trackedURL{})
	} else {
		at = d.lowest()
		delete(d.index, d.urls[at].Name)
	}
	url = strings.Clone(url) // it is part of a request's whole head
	d.urls[at].Demand, d.index[url] = api.Demand{Name: url}, at
	return &d.urls[at]
}

// lowest finds a URL of the lowest rank. Ranks only rise, so the hand goes round
// once for each table's worth of requests at most.
func (d *demand) lowest() int {
	for d.urls[d.hand].rank > d.floor {
		d.hand++
		if d.hand == len(d.urls) {
			d.hand, d.floor = 0, slices.MinFunc(d.urls, func(a, b trackedURL) int { return cmp.Compare(a.rank, b.rank) }).rank
		}
	}
	return d.hand
}

// news reports whether there was a request since the last call.
func (d *demand) news() (changed bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	changed, d.changed = d.changed, false
	return changed
}

func (d *demand) lists() (categories, wanted []api.Demand) {
	d.mu.Lock()
	categories = slices.Clone(d.categories)
	for _, u := range d.urls {
		wanted = append(wanted, u.Demand)
	}
	d.mu.Unlock()
	return categories, mostWanted(wanted, maxWanted)
}

func (d *demand) reset() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.changed, d.categories, d.urls, d.index, d.hand, d.floor = false, nil, nil, nil, 0, 0
}

// summed returns one Demand for each name.
func summed(all []api.Demand) []api.Demand {
	sums, index := []api.Demand{}, map[string]int{}
	for _, d := range all {
		if at, seen := index[d.Name]; seen {
			addDemand(&sums[at], d)
		} else {
			index[d.Name], sums = len(sums), append(sums, d)
		}
	}
	return sums
}

func mostWanted(all []api.Demand, n int) []api.Demand {
	all = summed(all)
	slices.SortFunc(all, func(a, b api.Demand) int {
		return cmp.Or(cmp.Compare(b.Requests, a.Requests), cmp.Compare(b.Bytes, a.Bytes), cmp.Compare(a.Name, b.Name))
	})
	return slices.Clone(all[:min(len(all), n)])
}

// foldCategories keeps at most n, the largest first. The rest become "other".
func foldCategories(all []api.Demand, n int) []api.Demand {
	all = summed(all)
	slices.SortFunc(all, func(a, b api.Demand) int { return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), cmp.Compare(a.Name, b.Name)) })
	if len(all) <= n {
		return all
	}
	for i := n - 1; i < len(all); i++ {
		all[i].Name = otherCategory
	}
	return foldCategories(all, n)
}
