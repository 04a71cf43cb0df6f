package mesh

import (
	"io"
	"net"
	"testing"
)

func TestAConferenceReachesTheHookOrEndsAtOnce(t *testing.T) {
	t.Parallel()
	nodes := newCluster(t).grow(2, func(i int, _ *Config, hooks *Hooks) {
		if i == 1 {
			hooks.Confer = func(from ID, conn net.Conn) error {
				_, err := io.WriteString(conn, from.String())
				return err
			}
		}
	})
	for from, want := range []string{nodes[0].ID().String(), ""} {
		var heard []byte
		err := nodes[from].Confer(t.Context(), nodes[1-from].ID(), func(conn net.Conn) (err error) {
			heard, err = io.ReadAll(conn)
			return err
		})
		if err != nil || string(heard) != want {
			t.Errorf("node %d heard %q, %v; want %q", from, heard, err, want)
		}
	}
}
