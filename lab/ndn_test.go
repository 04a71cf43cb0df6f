package lab

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"meshcache/ndnshim"
)

func runNDN(ctx context.Context, line string, stdout io.Writer) error {
	f := newFlagSet("ndn", stdout, io.Discard)
	action := ndnCommand(f)
	if err := f.parse(strings.Fields("-lifetime 30s "+line), true); err != nil {
		return err
	}
	return action(ctx)
}

func TestNDNPutGetAndPing(t *testing.T) {
	dir := t.TempDir()
	socket, file, content := filepath.Join(dir, "s"), filepath.Join(dir, "f"), strings.Repeat("content ", 3000)
	if err := os.WriteFile(file, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	shim, err := ndnshim.Start(ndnshim.Config{Socket: socket}, nil, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	defer shim.Close()
	t.Setenv("NDN_CLIENT_TRANSPORT", "unix://"+socket)

	reader, writer := io.Pipe()
	go func() { writer.CloseWithError(runNDN(t.Context(), "put /expo/f -freshness 1h "+file, writer)) }()
	if name, err := bufio.NewReader(reader).ReadString('\n'); !strings.HasPrefix(name, "/expo/f/v=") {
		t.Fatalf("put printed %q, %v", name, err)
	}
	for _, tc := range []struct{ line, output, failure string }{
		{"get /expo/f", content, ""},
		{"get /expo/f -json", `"bytes":24000,"segments":3,"hits":3`, ""},
		{"ping /expo/f -count 2 -interval 1ms", "ms, 0 hops", ""},
		{"ping /other -count 1", "refused: no route", "no ping was answered"},
		{"get", "", "ndn get NAME"},
		{"get expo", "", "must start with /"},
		{"get /a -socket " + file, "", "is an agent running"},
		{"put /a " + dir, "", "is a directory"},
		{"fetch", "", "not an experiment"},
		{"ccd -names x", "", "not a whole number"},
		{"ccd -strategy best", "", "want one of"},
		{"ccd -names 50 -levels 2 -duration 5s -seeds 2 -json", `"hit_ratio"`, ""},
	} {
		var out bytes.Buffer
		err := runNDN(t.Context(), tc.line, &out)
		if !strings.Contains(out.String(), tc.output) || (err == nil) != (tc.failure == "") || err != nil && !strings.Contains(err.Error(), tc.failure) {
			t.Errorf("%s: printed %.200q, %v", tc.line, &out, err)
		}
	}
}
