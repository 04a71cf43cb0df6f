package tastes

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"meshcache/lab/internal/report"
)

const (
	movies = "movieId,title,genres\n1,\"Heat, The\",Crime|War\n2,Up,Children\n3,X,(no genres listed)\n"
	// In order of time: films 1 1 2 | 2 2 1.
	ratings = "userId,movieId,rating,timestamp\na,1,5,1\na,2,4,3\nb,1,3,2\nb,2,3,4\nc,2,1,5\nc,1,1,6\n"
)

func folder(t *testing.T, files map[string]string) string {
	dir := t.TempDir()
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func hitRatios(t *testing.T, size string, files ...string) string {
	t.Helper()
	var out bytes.Buffer
	if err := Run(t.Context(), Config{Files: files, Sizes: []string{size}, Groups: 1, Runs: 1}, report.Output{Results: &out, JSON: true}); err != nil {
		return err.Error()
	}
	var got struct {
		Tables []struct{ Rows []map[string]any }
	}
	if err := json.Unmarshal(out.Bytes(), &got); err != nil {
		t.Fatal(err)
	}
	var s string
	for _, row := range got.Tables[0].Rows[:3] {
		s += fmt.Sprintf("%s %.2f; ", row["method"], row["hit_ratio"])
	}
	return s
}

func TestTheSameViewsInEveryForm(t *testing.T) {
	var log string
	for i, view := range []string{"a1", "b1", "a2", "b2", "c2", "c1"} {
		log += fmt.Sprintf("%d.0 1 %c TCP_MISS/200 1024 GET http://site%c/x - - -\n", i, view[0], view[1])
	}
	dir := folder(t, map[string]string{"movies.csv": movies, "ratings.csv": ratings, "log": log})
	for _, got := range []string{
		hitRatios(t, "1", dir),
		hitRatios(t, "1", filepath.Join(dir, "movies.csv"), filepath.Join(dir, "ratings.csv")),
		hitRatios(t, "1K", filepath.Join(dir, "log")),
	} {
		if want := "tastes 0.67; most-viewed 0.33; lru 0.67; "; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestBadFilesAreNamed(t *testing.T) {
	for want, files := range map[string]map[string]string{
		"movies.csv: no such file":            {"ratings.csv": ratings},
		`ratings.csv: line 8: film "9"`:       {"movies.csv": movies, "ratings.csv": ratings + "a,9,1,1"},
		`movies.csv: line 5: film "1" is`:     {"movies.csv": movies + "1,Y,War", "ratings.csv": ratings},
		"ratings.csv: expected the columns":   {"movies.csv": movies, "ratings.csv": movies},
		`ratings.csv: line 8: "noon" is not `: {"movies.csv": movies, "ratings.csv": ratings + "a,1,1,noon"},
	} {
		if got := hitRatios(t, "1", folder(t, files)); !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestSite(t *testing.T) {
	for url, want := range map[string]string{"http://A.example/x/y": "a.example", "/maps/1.png": "/maps", "/a?next=http://b/": "/"} {
		if got := site(url); got != want {
			t.Errorf("%s: got %s, want %s", url, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(movies, ratings)
	f.Add(movies, "1.0 1 a TCP_MISS/200 1 GET http://a/ - - -")
	f.Fuzz(func(t *testing.T, movies, views string) {
		d, err := parseLog(strings.NewReader(views), report.Output{})
		if c, moviesErr := parseMovies(strings.NewReader(movies)); err != nil && moviesErr == nil {
			d, err = c.parseRatings(strings.NewReader(views))
		}
		if err != nil {
			return
		}
		for _, v := range d.views {
			if int(v.object) >= len(d.categories) {
				t.Fatalf("object %d of %d", v.object, len(d.categories))
			}
		}
	})
}
