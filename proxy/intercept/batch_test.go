package intercept

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"
)

func TestIntervalsCoverExactlyThePrefixes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	address := func(first int) netip.Addr { return netip.AddrFrom4([4]byte{byte(first)}) }
	for range 500 {
		prefixes := []netip.Prefix{netip.MustParsePrefix("::/0")}
		for range random.IntN(8) {
			prefixes = append(prefixes, netip.PrefixFrom(address(random.IntN(256)), 1+random.IntN(6)))
		}
		elements := intervals(families[0], prefixes)
		for first := range 256 {
			inside, former := false, -1
			for _, e := range elements {
				if int(e.Key[0]) <= former {
					t.Fatalf("%v overlap or touch", elements)
				}
				if former = int(e.Key[0]); former <= first {
					inside = !e.IntervalEnd
				}
			}
			if inside != slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(address(first)) }) {
				t.Fatalf("%v are wrong for %v at %d", elements, prefixes, first)
			}
		}
	}
}

func TestSiteAddressesLingerButAreBounded(t *testing.T) {
	s, now := siteAddresses{}, time.Now()
	learn := func(last int, after time.Duration) bool {
		return s.learn("a", []netip.Addr{netip.AddrFrom4([4]byte{192, 0, 2, byte(last)})}, now.Add(after))
	}
	held := func() int { return len(s.of([]string{"a", "b"})) }
	if !learn(1, 0) || learn(1, 0) || !learn(2, time.Hour) || held() != 2 {
		t.Errorf("got %v", s)
	}
	if learn(2, addressMemory+time.Minute); held() != 1 {
		t.Errorf("got %v", s)
	}
	for i := range 200 {
		learn(i, 7*time.Hour+time.Duration(i))
	}
	if held() != addressesPerHost {
		t.Errorf("holds %d", held())
	}
}
