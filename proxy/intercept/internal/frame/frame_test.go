package frame

import (
	"net/netip"
	"slices"
	"testing"
)

var samples = []Segment{
	{MAC{2, 1}, MAC{2, 2}, netip.MustParseAddrPort("10.0.2.1:40000"), netip.MustParseAddrPort("198.51.100.10:80"), 64, ACK, 0xfffffff0, 7},
	{MAC{2, 1}, MAC{2, 2}, netip.MustParseAddrPort("[fd00::1]:1"), netip.MustParseAddrPort("[2001:db8::1]:443"), 1, SYN, 1, 0},
}

func TestChecksum(t *testing.T) {
	// The example of RFC 1071, section 3.
	if got := checksum([]byte{0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7}); got != ^uint16(0xddf2) {
		t.Errorf("got %#x", got)
	}
}

func TestOptionsAndExtensionHeadersAreSkipped(t *testing.T) {
	withOptions := slices.Insert(samples[0].Bytes(), ethernetSize+ip4Size, 1, 1, 1, 1)
	withOptions[ethernetSize]++
	extended := slices.Insert(samples[1].Bytes(), ethernetSize+ip6Size, 6, 0, 1, 4, 0, 0, 0, 0)
	extended[ethernetSize+6] = 60
	for n, frame := range [][]byte{withOptions, extended} {
		if got, ok := Parse(frame); !ok || got != samples[n] {
			t.Errorf("got %+v, want %+v", got, samples[n])
		}
		for size := range frame {
			if _, ok := Parse(frame[:size]); ok {
				t.Errorf("%d of %d bytes were enough", size, len(frame))
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, s := range samples {
		f.Add(s.Bytes())
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		ParseAddresses(frame)
		ParseError(frame)
		if s, ok := Parse(frame); ok {
			if again, _ := Parse(s.Bytes()); again != s {
				t.Errorf("%+v became %+v", s, again)
			}
		}
	})
}
