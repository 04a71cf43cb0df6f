package intercept

import (
	"net"
	"testing"

	"golang.org/x/sys/unix"
)

func TestSocketsAreReadFromTheKernel(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	conn, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	accepted, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer accepted.Close()
	server := l.Addr().(*net.TCPAddr).AddrPort()
	want := tcpSocket{server, conn.LocalAddr().(*net.TCPAddr).AddrPort(), unix.BPF_TCP_ESTABLISHED, 0}
	for _, s := range (&Interceptor{config: Config{Port: server.Port()}}).sockets() {
		if s == want {
			return
		}
	}
	t.Errorf("%+v is missing", want)
}

func FuzzParseSocket(f *testing.F) {
	f.Add("0: 0000000000000000FFFF00000101000A:0C39 0000000000000000FFFF00000102000A:9C40 04 00001000:00000000 01:00000014")
	f.Add("sl local_address rem_address st tx_queue rx_queue")
	f.Fuzz(func(t *testing.T, line string) {
		if s, ok := parseSocket(line); ok && (!s.local.IsValid() || !s.remote.IsValid() || s.remote.Addr().Is4In6()) {
			t.Errorf("got %+v", s)
		}
	})
}
