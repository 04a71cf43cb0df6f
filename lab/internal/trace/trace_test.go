package trace

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"meshcache/lab/internal/report"
)

const squid = `1700000000.001     12 10.0.0.1 TCP_MISS/200 100 GET http://a/ - HIER_DIRECT/192.0.2.1 text/html
1700000000.002    900 10.0.0.2 TCP_TUNNEL/200 5000 CONNECT c:443 - HIER_DIRECT/192.0.2.1 -
1700000000.003      3 10.0.0.2 TCP_MISS/200 7 GET http://b/?x=1,2 - HIER_DIRECT/192.0.2.1 image/png
1700000000.004      0 10.0.0.1 TCP_IMS_HIT/304 9 GET http://b/?x=1,2 - HIER_NONE/- -
1700000000.005      0 10.0.0.3 TCP_MEM_HIT/200 90 GET http://a/ - HIER_NONE/- text/html
1700000000.006      0 10.0.`

const nginx = `10.0.0.1 - - [01/Jan/2026:10:00:00 +0000] "GET /a HTTP/1.1" 200 100 "-" "curl"
10.0.0.1 - - [01/Jan/2026:10:00:00 +0000] "GET /b HTTP/1.1" 200 7
10.0.0.1 - - [01/Jan/2026:10:00:00 +0000] "\x16\x03" 400 -
10.0.0.1 - - [01/Jan/2026:10:00:00 +0000] "GET /a HTTP/1.1" 200 100`

var samples = map[string]string{
	"a\nb\na\n":                         "keys [0 1 0] [1 1] {0 0 0}",
	"/a?x,y\n#b c\n/a?x,y":              "keys [0 1 0] [1 1] {0 0 0}",
	"a,100\nb,7\na,100":                 "csv [0 1 0] [100 7] {0 0 0}",
	"/path,100\nkey1,7\n/path,100":      "csv [0 1 0] [100 7] {0 0 0}",
	"key 1\nkey 2\nkey 1":               "keys [0 1 0] [1 1] {0 0 0}",
	"time,key\n1,a\n2,b\n3,a":           "csv [0 1 0] [1 1] {0 0 0}",
	"Size\tURL\n100\ta\n7\tb,c\n100\ta": "csv [0 1 0] [100 7] {0 0 0}",
	"My trace\nTime;Key;Size (bytes);\n1;a;100;\n2;\"b;\";7;\n;;;\n3;a;100;": "csv [0 1 0] [100 7] {0 0 0}",
	squid: "log [0 1 0] [100 7] {2 1 0}",
	nginx: "log [0 1 0] [100 7] {1 0 0}",

	"\n":                               "there are no requests",
	"\x00\x00\x00\x01":                 "-format be32",
	"1,2,3\n4,5,6":                     "add a header",
	"key,size\na,1\nb,large":           `line 3: "large" is not a size`,
	"key,size\na,1\nb":                 "line 3: field 2 is missing",
	"key,size\na,1,200":                "line 2: 3 fields where 2",
	squid + strings.Repeat("\nx", 5):   "line 8: too many lines",
	"a\n" + strings.Repeat("b", 1<<20): "line 2 is longer",
}

func TestParse(t *testing.T) {
	for text, want := range samples {
		trace, err := Parse(strings.NewReader(text), "auto")
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprintf("%s %v %v %v", trace.Format, trace.Requests, trace.Sizes, trace.LeftOut)
		}
		if !strings.Contains(got, want) {
			t.Errorf("%.60q: got %s, want %s", text, got, want)
		}
	}
}

func TestFormatOverridesTheGuess(t *testing.T) {
	for format, text := range map[string]string{"be32": "\x00\x00\x00\n\x00\x00\n\x00\x00\x00\x00\n", "keys": "a,1\na,2\na,1"} {
		if trace, err := Parse(strings.NewReader(text), format); err != nil || fmt.Sprint(trace.Requests) != "[0 1 0]" {
			t.Errorf("%s: got %v, %v", format, trace, err)
		}
	}
}

func TestZipfFollowsItsLaw(t *testing.T) {
	zipf, random, counts := NewZipf(16, 0.5), rand.New(rand.NewPCG(1, 1)), make([]float64, 16)
	for range 100_000 {
		counts[zipf.Draw(random)]++
	}
	if ratio := counts[0] / counts[15]; math.Abs(ratio-4) > 0.2 {
		t.Errorf("rank 1 is drawn %.2f times as often as rank 16, want 4", ratio)
	}
}

func FuzzParse(f *testing.F) {
	for text := range samples {
		f.Add(text[:min(len(text), 1000)])
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, format := range Formats {
			trace, err := Parse(strings.NewReader(text), format)
			if err != nil {
				continue
			}
			for _, object := range trace.Requests {
				if trace.Sizes[object] < 1 {
					t.Fatalf("%s: object %d has size %d", format, object, trace.Sizes[object])
				}
			}
		}
	})
}

func TestURLsWithoutTheirQueryAreNotOneObject(t *testing.T) {
	for _, format := range []string{
		"1700000000.000 5 192.0.2.7 TCP_MISS/200 900 GET http://dl.example/%s - HIER_DIRECT/192.0.2.1 text/html\n",
		`192.0.2.7 - - [10/Oct/2025:13:55:36 +0000] "GET http://dl.example/%s HTTP/1.1" 200 900 TCP_MISS:HIER_DIRECT` + "\n",
	} {
		log := strings.Repeat(fmt.Sprintf(format, "get?")+fmt.Sprintf(format, "get?id=1")+fmt.Sprintf(format, "plain"), 200)
		tr, err := Parse(strings.NewReader(log), "auto")
		if err != nil {
			t.Fatal(err)
		}
		var notes strings.Builder
		tr.LeftOut.Report(report.Output{Progress: &notes})
		if len(tr.Sizes) != 202 || !strings.Contains(notes.String(), "the query of 200 URLs") {
			t.Errorf("%d objects, and the note %q", len(tr.Sizes), &notes)
		}
	}
}
