package words

import (
	"testing"
	"time"
)

func TestWords(t *testing.T) {
	for _, c := range [][2]string{
		{Bytes(int64(999)), "999 B"}, {Bytes(int64(1000)), "0.98 KiB"}, {Bytes(int64(10239)), "10.0 KiB"},
		{Bytes(int64(1<<20 - 1)), "1.00 MiB"}, {Bytes(uint64(300 << 30)), "300 GiB"}, {Bytes(^uint64(0)), "16.0 EiB"},
		{Share(0, 0), "0%"}, {Share(2, 3), "67%"},
		{Duration(119 * time.Second), "119 s"}, {Duration(47 * time.Hour), "47 h"}, {Duration(72 * time.Hour), "3 days"},
		{Count(1, "hop"), "1 hop"}, {Count(0, "hop"), "0 hops"},
		{List(nil), ""}, {List([]string{"a"}), "a"}, {List([]string{"a", "b", "c"}), "a, b and c"},
		{Plain("café\x1b[2J\t\u202ex\ny"), `café\x1b[2J\t\u202ex; y`},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
