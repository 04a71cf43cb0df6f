package intercept

import "testing"

func FuzzCounterIn(f *testing.F) {
	const table = "Ip: A B\nIp: 1 2\nTcp: Opens AttemptFails Resets\nTcp: -1 47 9\nUdp: C\nUdp: 3\n"
	if got, missing := counterIn(table, "AttemptFails"), counterIn(table, "Other"); got != 47 || missing != 0 {
		f.Errorf("got %d and %d", got, missing)
	}
	f.Add(table)
	f.Fuzz(func(_ *testing.T, table string) { counterIn(table, "AttemptFails") })
}
