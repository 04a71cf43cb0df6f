// Package systemlog sends log lines to the system's logger, each at its level.
// procd would file all that comes on standard error as daemon.err.
package systemlog

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"time"
)

const (
	// Socket is where a system's logger listens.
	Socket = "/dev/log"

	daemonFacility = 3 << 3
	// patience keeps a logger that hangs from holding up requests.
	patience = 50 * time.Millisecond
)

// severities are those of RFC 5424, by slog's names.
var severities = map[string]int{"ERROR": 3, "WARN": 4, "INFO": 6, "DEBUG": 7}

// A Writer takes the lines of a [log/slog.TextHandler], which sends them whole
// and one at a time.
type Writer struct {
	Socket   string
	Fallback io.Writer // for a line that the logger does not take
}

// Write connects for each line: there are few, and the logger may restart.
func (w Writer) Write(line []byte) (int, error) {
	_, rest, _ := bytes.Cut(line, []byte("level="))
	level, text, _ := bytes.Cut(rest, []byte(" "))
	severity, known := severities[string(level)]
	if !known || w.send(fmt.Appendf(nil, "<%d>meshcache: %s", daemonFacility|severity, bytes.TrimSpace(text))) != nil {
		return w.Fallback.Write(line)
	}
	return len(line), nil
}

func (w Writer) send(message []byte) error {
	conn, err := net.Dial("unixgram", w.Socket)
	if err != nil {
		return err
	}
	defer conn.Close()
	_ = conn.SetWriteDeadline(time.Now().Add(patience))
	_, err = conn.Write(message)
	return err
}
