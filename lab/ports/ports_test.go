package ports

import "testing"

func TestAReservedPortIsNeitherTheKernelsNorGivenTwice(t *testing.T) {
	low, high := ephemeral()
	given := map[uint16]bool{}
	for range 50 {
		tried.Store(0) // as if another process began at the same port
		port, release, err := Reserve()
		if err != nil {
			t.Fatal(err)
		}
		defer release()
		if given[port] || uint32(port) >= low && uint32(port) <= high {
			t.Fatalf("got %d after %v; the kernel has %d to %d", port, given, low, high)
		}
		given[port] = true
	}
}
