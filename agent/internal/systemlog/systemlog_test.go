package systemlog

import (
	"log/slog"
	"net"
	"strings"
	"testing"
)

func TestLinesKeepTheirLevels(t *testing.T) {
	socket, fallback := t.TempDir()+"/log", new(strings.Builder)
	log := slog.New(slog.NewTextHandler(Writer{socket, fallback}, &slog.HandlerOptions{Level: slog.LevelDebug}))
	log.Info("early")
	logger, err := net.ListenPacket("unixgram", socket)
	if err != nil {
		t.Fatal(err)
	}
	defer logger.Close()
	for level, priority := range map[slog.Level]string{slog.LevelDebug: "<31>", slog.LevelInfo: "<30>", slog.LevelWarn: "<28>", slog.LevelError: "<27>"} {
		log.Log(t.Context(), level, "said", "url", "a\nlevel=ERROR b")
		got := make([]byte, 200)
		n, _, _ := logger.ReadFrom(got)
		if want := priority + `meshcache: msg=said url="a\nlevel=ERROR b"`; string(got[:n]) != want {
			t.Errorf("got %s, want %s", got[:n], want)
		}
	}
	if said := fallback.String(); strings.Count(said, "\n") != 1 || !strings.Contains(said, "msg=early") {
		t.Errorf("the fallback got %q", said)
	}
}
