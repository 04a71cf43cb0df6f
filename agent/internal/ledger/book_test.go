package ledger

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"meshcache/agent/internal/api"
	"meshcache/proxy"
)

// An ap is a book, and the totals that its agent would give it.
type ap struct {
	*Book
	name   string
	totals api.Gains
}

func boot(machine uint64) *ap { return &ap{Book: Open(machine), name: fmt.Sprint("ap", machine)} }

func (a *ap) hit(url string, size uint64, uplinkDown bool) {
	a.Observe(proxy.Event{URL: url, Outcome: proxy.Hit, Bytes: int64(size)})
	a.totals.Requests.Hit++
	a.totals.Bytes.FromStore += size
	a.Record(a.name, a.totals, uplinkDown)
}

func (a *ap) saved() uint64 { return a.Event().Totals.Bytes.Saved }

type failer interface{ Fatal(...any) }

func must(t failer, err error) {
	if err != nil {
		t.Fatal(err)
	}
}

func (a *ap) talk(t failer, to *ap, purpose Purpose) {
	here, there := net.Pipe()
	answered := make(chan error)
	go func() { answered <- to.Answer(there) }()
	must(t, a.Exchange(here, purpose))
	must(t, <-answered)
}

func (a *ap) save(t failer, f *Folder) {
	_, err := f.Save(a.Book)
	must(t, err)
}

// Whatever the order of traffic, exchanges and power cuts, the venue's total is
// what had reached another AP before each cut, and all since. It is never more.
func TestNothingIsCountedTwice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		aps := []*ap{boot(1), boot(2), boot(3)}
		knows := []map[*ap]uint64{{}, {}, {}} // the bytes of each run
		learn := func(to, from int) {
			for run, n := range knows[from] {
				knows[to][run] = max(knows[to][run], n)
			}
		}
		for range rapid.IntRange(1, 50).Draw(t, "steps") {
			i := rapid.IntRange(0, 2).Draw(t, "ap")
			a, j := aps[i], (i+rapid.IntRange(1, 2).Draw(t, "other"))%3
			switch rapid.SampledFrom([]string{"traffic", "traffic", "deposit", "collect", "power cut"}).Draw(t, "step") {
			case "traffic":
				a.hit("http://expo.example/a", 100, false)
				knows[i][a] += 100
			case "deposit":
				a.talk(t, aps[j], Deposit)
				knows[j][a] = knows[i][a]
			case "collect":
				a.talk(t, aps[j], Collect)
				learn(i, j)
			default:
				aps[i], knows[i] = boot(uint64(i+1)), map[*ap]uint64{}
			}
		}
		for i, a := range aps {
			var want uint64
			for _, n := range knows[i] {
				want += n
			}
			r := a.Report(time.UTC)
			if r.Totals.Bytes.Saved != want || len(r.APs) > 3 || want > 0 && r.Wanted[0].Bytes != want {
				t.Fatalf("%s has %+v; want %d", a.name, r, want)
			}
		}
	})
}

func TestANewEventVoidsWhatCameBefore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		desk, away, folder := boot(1), boot(2), &Folder{Dir: t.TempDir()}
		desk.hit("http://expo.example/old", 1, false)
		away.hit("http://expo.example/old", 2, false)
		away.save(t, folder)
		desk.RecordEarlier(7, "released", time.Hour, api.Figures{Bytes: api.Bytes{FromStore: 4}})
		desk.talk(t, away, Collect)
		if desk.saved() != 7 {
			t.Fatal("before the event:", desk.saved())
		}
		desk.Begin("Expo")
		desk.hit("http://expo.example/new", 10, false)
		if desk.RecordEarlier(7, "released", time.Hour, api.Figures{Bytes: api.Bytes{FromStore: 8}}) {
			t.Error("an AP that cannot start from zero is counted")
		}

		// What an AP serves between its boot and hearing of the event does count.
		time.Sleep(time.Minute)
		away, folder = boot(2), &Folder{Dir: folder.Dir}
		away.save(t, folder)
		away.hit("http://expo.example/new", 20, false)
		away.talk(t, desk, Deposit|Collect)
		away.save(t, folder)
		again := boot(2)
		again.save(t, &Folder{Dir: folder.Dir})
		for _, a := range []*ap{desk, away, again} {
			want := []api.Demand{{Name: "http://expo.example/new", Requests: 2, Bytes: 30, Cached: 30}}
			if r := a.Report(time.UTC); r.Name != "Expo" || r.Totals.Bytes.Saved != 30 || !cmp.Equal(r.Wanted, want) {
				t.Errorf("%s has %+v", a.name, r)
			}
		}
		if files, _ := os.ReadDir(folder.Dir); len(files) != 3 {
			t.Errorf("the folder has %v", files)
		}
	})
}

func TestTheFolderIsWrittenOnlyForNews(t *testing.T) {
	a, folder := boot(1), &Folder{Dir: filepath.Join(t.TempDir(), "figures")}
	a.Record(a.name, a.totals, true)
	if a.save(t, folder); !os.IsNotExist(os.Remove(folder.Dir)) {
		t.Error("an idle agent made its folder")
	}
	a.hit("http://expo.example/", 5, false)
	a.save(t, folder)
	path := filepath.Join(folder.Dir, fmt.Sprintf(sheetFile, a.own.run))
	before, err := os.Stat(path)
	must(t, err)
	a.Record(a.name, a.totals, false)
	a.save(t, folder)
	next := boot(1)
	next.save(t, &Folder{Dir: folder.Dir})
	if after, err := os.Stat(path); err != nil || !os.SameFile(before, after) || next.saved() != 5 {
		t.Errorf("the sheet was written again, or lost: %v, %d", err, next.saved())
	}
	if _, err := (&Folder{Dir: folder.Dir + "/unmounted/figures"}).Save(a.Book); err == nil {
		t.Error("it saved beneath a folder that is not there")
	}

	whole, err := os.ReadFile(path)
	must(t, err)
	for at := range whole {
		flipped := bytes.Clone(whole)
		flipped[at] ^= 1
		for _, damaged := range [][]byte{flipped, whole[:at]} {
			must(t, os.WriteFile(path, damaged, 0o600))
			next := boot(1)
			if next.save(t, &Folder{Dir: folder.Dir}); next.saved() != 0 {
				t.Fatalf("damage at %d was believed", at)
			}
		}
	}
}

func TestHistoryAndOutagesSpanRunsAndAPs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first, other, folder := boot(1), boot(2), &Folder{Dir: t.TempDir()}
		start := time.Now().UTC()
		for second := range 600 {
			down := second >= 100 && second < 130 || second >= 400 && second < 410
			first.hit("http://expo.example/a.MP4?visitor=7", 10, down)
			other.hit("http://expo.example/b.css", 1, down && second != 100)
			time.Sleep(time.Second)
		}
		first.save(t, folder)
		time.Sleep(20 * time.Minute)
		second := boot(1)
		second.name = "Hall A door"
		second.save(t, &Folder{Dir: folder.Dir})
		second.hit("http://expo.example/a.MP4", 7, false)
		second.talk(t, other, Collect)

		hour := second.History().Hour.Points
		if len(hour) != 31 || hour[0].FromStore != 600 || hour[9].FromStore != 600 || hour[10].FromStore != 0 || hour[30].FromStore != 7 {
			t.Errorf("this AP's hour is %+v", hour)
		}
		if venue := second.Event().History.Hour.Points; venue[3].FromStore != 660 {
			t.Errorf("the venue's hour is %+v", venue)
		}
		r := second.Report(time.UTC)
		if diff := cmp.Diff([]any{
			[]api.Outage{{Began: start.Add(100 * time.Second), Seconds: 30, Requests: 59, Bytes: 329}, {Began: start.Add(400 * time.Second), Seconds: 10, Requests: 20, Bytes: 110}},
			[]api.Demand{{Name: "video and audio", Requests: 601, Bytes: 6007, Cached: 6007}, {Name: "web pages", Requests: 600, Bytes: 600, Cached: 600}},
			"http://expo.example/a.MP4", 2, "Hall A door", start,
		}, []any{r.Outages, r.Categories, r.Wanted[0].Name, len(r.APs), r.APs[0].Name, r.Began}); diff != "" {
			t.Error(diff)
		}
	})
}

func TestTheMostWantedAreFoundAmongManyAndNothingPrivateIs(t *testing.T) {
	a := boot(1)
	for i := range 20_000 {
		a.Observe(proxy.Event{URL: fmt.Sprint("http://expo.example/once/", i), Outcome: proxy.Miss, Category: fmt.Sprint(i % 100)})
		a.Observe(proxy.Event{URL: "http://bank.example/alice", Outcome: proxy.Pass})
		if i%20 == 0 {
			a.Observe(proxy.Event{URL: "http://expo.example/" + strings.Repeat("long", 500), Outcome: proxy.Peer})
		}
	}
	a.Record(a.name, a.totals, false)
	r := a.Report(time.UTC)
	var requests uint64
	for _, c := range r.Categories {
		requests += c.Requests
	}
	if top := r.Wanted[0]; top.Requests != 1000 || len(top.Name) != maxURL || r.Wanted[1].Requests != 1 || requests != 41_000 || len(r.Categories) > maxCategories {
		t.Errorf("%d requests, in %+v and %+v", requests, r.Wanted[:2], r.Categories)
	}
}

func fullSheet(run uint64) *sheet {
	s := &sheet{run: run, version: 1, machine: run%27 + 1, began: time.Now().Add(-72 * time.Hour)}
	for i := range uint64(maxSpans) {
		s.spans = append(s.spans, span{500 * i, 500, point(1 << 20)})
	}
	for i := range maxWanted {
		s.wanted = append(s.wanted, api.Demand{Name: fmt.Sprintf("%0*d", maxURL, i)})
	}
	s.totals.Bytes.FromStore = run
	return s
}

func TestABookStaysBounded(t *testing.T) {
	a, want := boot(1), uint64(0)
	var sheets []*sheet
	for run := range uint64(maxSheets + 9) {
		if sheets = append(sheets, fullSheet(run+1)); run >= 10 {
			want += run + 1
		}
	}
	a.take(event{}, sheets...)
	weight := 0
	for _, s := range a.sheets {
		weight += s.weight()
	}
	if weight > maxWeight || a.saved() != want {
		t.Errorf("%d sheets weigh %d, and have %d of %d", len(a.sheets), weight, a.saved(), want)
	}
}

// The checksum would stop nearly every input, so it is put on afterwards.
func FuzzSheet(f *testing.F) {
	a := boot(1)
	a.hit("http://expo.example/", 5, true)
	var c codec
	a.contents().own.code(&c)
	f.Add(c.data)
	f.Fuzz(func(t *testing.T, data []byte) {
		var stream bytes.Buffer
		must(t, writeRecord(&stream, true, (&letter{asks: 1, sheets: 1}).code))
		must(t, writeRecord(&stream, true, func(c *codec) { c.data = append(c.data, data...) }))
		for _, r := range []io.Reader{&stream, bytes.NewReader(data)} {
			a := boot(1)
			if a.Answer(struct {
				io.Reader
				io.Writer
			}{r, io.Discard}) == nil {
				a.Event()
				if r := a.Report(time.UTC); len(r.Timeline) > maxPeriods+1 {
					t.Errorf("%d periods", len(r.Timeline))
				}
			}
		}
	})
}

func BenchmarkObserve(b *testing.B) {
	for _, urls := range []int{100, 100_000} {
		b.Run(fmt.Sprint(urls, " URLs"), func(b *testing.B) {
			book, events := Open(1), make([]proxy.Event, urls)
			for i := range events {
				events[i] = proxy.Event{URL: fmt.Sprintf("http://expo.example/photos/%d.jpg", i), Outcome: proxy.Hit, Bytes: 1000}
			}
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				book.Observe(events[i%urls])
			}
		})
	}
}

func BenchmarkEventOf27APs(b *testing.B) {
	a := boot(1)
	for run := range uint64(27) {
		a.take(event{}, fullSheet(run+1))
	}
	for b.Loop() {
		a.Event()
	}
}
