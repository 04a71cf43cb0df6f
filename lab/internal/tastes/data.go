package tastes

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"meshcache/counters/tastes"
	"meshcache/lab/internal/input"
	"meshcache/lab/internal/report"
	"meshcache/lab/internal/trace"
)

const maxViews = 5_000_000

// A dataset is views in order of time.
type dataset struct {
	views      []view
	sizes      []int64    // of each object; none for films
	categories [][]string // of each object
}

type view struct {
	visitor, object int32
	time            float64
}

func (d *dataset) add(v view) error {
	if len(d.views) == maxViews {
		return fmt.Errorf("more than %d views; take a part, such as one month", maxViews)
	}
	d.views = append(d.views, v)
	return nil
}

// load reads a MovieLens folder, its two files in either order, or an access log.
func load(paths []string, out report.Output) (*dataset, error) {
	if len(paths) == 0 || len(paths) > 2 {
		return nil, errors.New("give a MovieLens folder, its ratings and movies files, or an access log")
	}
	if len(paths) == 2 {
		if strings.HasPrefix(filepath.Base(paths[0]), "movies") {
			return loadMovieLens(paths[1], paths[0])
		}
		return loadMovieLens(paths[0], paths[1])
	}
	if entries, err := os.ReadDir(paths[0]); err == nil {
		var files []string
		for _, name := range []string{"ratings.csv", "movies.csv"} {
			if i := slices.IndexFunc(entries, func(e os.DirEntry) bool { return strings.HasPrefix(e.Name(), name) }); i >= 0 {
				name = entries[i].Name() // perhaps compressed
			}
			files = append(files, filepath.Join(paths[0], name))
		}
		return loadMovieLens(files[0], files[1])
	}
	return input.Read(paths[0], func(r io.Reader) (*dataset, error) { return parseLog(r, out) })
}

func loadMovieLens(ratings, movies string) (*dataset, error) {
	c, err := input.Read(movies, parseMovies)
	if err != nil {
		return nil, err
	}
	return input.Read(ratings, c.parseRatings)
}

type catalogue struct {
	films  input.Names
	genres [][]string
}

func parseMovies(r io.Reader) (*catalogue, error) {
	c, lines := new(catalogue), input.NewLines(r)
	layout, ok := lines.Header(2, input.Column{"movieid"}, input.Column{"genres"})
	if !ok {
		return nil, lines.Refuse("expected the columns movieId and genres")
	}
	return c, lines.Rows(layout, func(fields []string) error {
		if int(c.films.Number(fields[0])) < len(c.genres) {
			return fmt.Errorf("film %q is listed twice", fields[0])
		}
		genres := strings.Split(fields[1], "|")
		c.genres = append(c.genres, slices.DeleteFunc(genres, func(g string) bool { return g == "(no genres listed)" }))
		return nil
	})
}

// parseRatings takes a rating for a view, as the paper does.
func (c *catalogue) parseRatings(r io.Reader) (*dataset, error) {
	d, lines := &dataset{categories: c.genres}, input.NewLines(r)
	layout, ok := lines.Header(3, input.Column{"userid"}, input.Column{"movieid"}, input.Column{"timestamp"})
	if !ok {
		return nil, lines.Refuse("expected the columns userId, movieId and timestamp")
	}
	var users input.Names
	err := lines.Rows(layout, func(fields []string) error {
		film, known := c.films.Find(fields[1])
		if !known {
			return fmt.Errorf("film %q is not in the movies file", fields[1])
		}
		time, err := input.Number(fields[2])
		if err != nil {
			return err
		}
		return d.add(view{users.Number(fields[0]), film, time})
	})
	slices.SortStableFunc(d.views, func(a, b view) int { return cmp.Compare(a.time, b.time) })
	return d, err
}

func parseLog(r io.Reader, out report.Output) (*dataset, error) {
	d, lines := new(dataset), input.NewLines(r)
	if !trace.IsLog(lines) {
		return nil, lines.Refuse("this is not an access log; for MovieLens give the folder, or both the ratings and the movies file")
	}
	var clients, urls, sites input.Names
	var siteOf []int32
	requests := make(map[int32]int) // by site
	leftOut, err := trace.ReadLog(lines, func(download trace.Download) error {
		object := urls.Number(download.URL)
		if int(object) == len(d.sizes) {
			d.sizes, siteOf = append(d.sizes, 1), append(siteOf, sites.Number(site(download.URL)))
		}
		d.sizes[object] = max(d.sizes[object], download.Size)
		requests[siteOf[object]]++
		return d.add(view{visitor: clients.Number(download.Client), object: object})
	})
	leftOut.Report(out)
	busiest := slices.SortedFunc(maps.Keys(requests), func(a, b int32) int { return cmp.Or(cmp.Compare(requests[b], requests[a]), cmp.Compare(a, b)) })
	categories := make(map[int32][]string)
	for _, s := range busiest[:min(len(busiest), tastes.MaxCategories)] {
		categories[s] = []string{sites.List[s]}
	}
	for _, s := range siteOf {
		d.categories = append(d.categories, categories[s])
	}
	return d, err
}

// site is a URL's host or, in a web server's log, its first folder.
func site(url string) string {
	url, _, _ = strings.Cut(url, "?")
	if _, rest, absolute := strings.Cut(url, "://"); absolute {
		host, _, _ := strings.Cut(rest, "/")
		return strings.ToLower(host)
	}
	if folder, _, nested := strings.Cut(strings.TrimPrefix(url, "/"), "/"); nested {
		return "/" + folder
	}
	return "/"
}
