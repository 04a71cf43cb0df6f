package warm

import (
	"testing"

	"pgregory.net/rapid"
)

func TestAURLSetMatchesAMap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var set URLSet
		naive := map[string]bool{}
		for _, url := range rapid.SliceOfN(rapid.StringMatching("[a-h]{0,2}"), 50, 200).Draw(t, "urls") {
			if set.Has(url) != naive[url] || set.Add(url) == naive[url] {
				t.Fatalf("it is wrong about %q", url)
			}
			if naive[url] = true; set.Len() != len(naive) {
				t.Fatalf("it has %d, want %d", set.Len(), len(naive))
			}
		}
	})
}
