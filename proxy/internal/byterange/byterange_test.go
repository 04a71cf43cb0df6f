package byterange

import (
	"slices"
	"testing"
)

func TestResolve(t *testing.T) {
	for field, want := range map[string][]Span{
		"bytes=0-0":                        {{0, 1}},
		"Bytes=90-, -5,, 10-19":            {{90, 100}, {95, 100}, {10, 20}},
		"bytes=-500":                       {{0, 100}},
		"bytes=50-99999999999999999999999": {{50, 100}},
		"bytes=0-60,1-61":                  {{0, 100}},
		"bytes=100-,-0":                    nil,
	} {
		if ranges := Parse(field); ranges == nil || !slices.Equal(Resolve(ranges, 100), want) {
			t.Errorf("%s: got %v, want %v", field, Resolve(ranges, 100), want)
		}
	}
	for _, field := range []string{"bytes=", "bytes=5", "bytes=5-4", "bytes=-", "bytes=+1-2", "bytes=0-1,x", "lines=1-2"} {
		if ranges := Parse(field); ranges != nil {
			t.Errorf("%s: got %v, want it ignored", field, ranges)
		}
	}
}

func FuzzRanges(f *testing.F) {
	f.Add("bytes=1-2,-3,4-", uint32(1000))
	f.Add("bytes 1-2/3", uint32(0))
	f.Fuzz(func(t *testing.T, field string, size32 uint32) {
		size := int64(size32)
		if s, total, ok := ParseContentRange(field); ok && (s.From < 0 || s.Len() <= 0 || s.To > total) {
			t.Fatalf("got %v of %d", s, total)
		}
		for _, r := range Parse(field) {
			narrow, wide := Resolve([]Range{r}, size), Resolve(Parse(r.Widen(64).String()), size)
			if len(narrow) == 0 {
				continue
			}
			if n, w := narrow[0], wide[0]; n.From < 0 || n.To > size || w.From > n.From/64*64 || w.To < n.To || w.To%64 != 0 && w.To != size {
				t.Fatalf("%v widens to %v", n, w)
			}
			if s, total, _ := ParseContentRange(narrow[0].ContentRange(size)); s != narrow[0] || total != size {
				t.Fatalf("%v came back as %v", narrow[0], s)
			}
		}
	})
}
