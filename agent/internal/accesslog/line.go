package accesslog

import (
	"fmt"
	"net/http"
	"time"

	"meshcache/proxy"
)

// appendLine writes Squid's native format:
//
//	time elapsed client result/status bytes method URL user hierarchy/peer type
func appendLine(line []byte, now time.Time, e proxy.Event) []byte {
	result, hierarchy := classify(e)
	client, peer := "-", "-"
	if e.Client.IsValid() {
		client = e.Client.WithZone("").String()
	}
	if hierarchy == "HIER_DIRECT" && e.Origin.IsValid() {
		peer = e.Origin.WithZone("").String()
	}
	line = fmt.Appendf(line, "%d.%03d %6d %s %s/%03d %d ", now.Unix(), now.Nanosecond()/1e6, e.Took.Milliseconds(), client, result, e.Status, e.Bytes)
	line = appendField(append(appendField(line, e.Method), ' '), e.URL)
	return fmt.Appendf(line, " - %s/%s -\n", hierarchy, peer)
}

func classify(e proxy.Event) (result, hierarchy string) {
	switch {
	case e.Status == 0:
		return "TCP_MISS_ABORTED", "HIER_NONE"
	case e.Outcome == proxy.Failed && e.Status == http.StatusForbidden:
		return "TCP_DENIED", "HIER_NONE"
	case e.Outcome == proxy.Failed:
		return "NONE", "HIER_NONE"
	case e.Revalidated:
		return "TCP_REFRESH_UNMODIFIED", "HIER_DIRECT"
	case e.Outcome == proxy.Hit:
		return "TCP_HIT", "HIER_NONE"
	case e.Outcome == proxy.Peer:
		return "TCP_MISS", "SIBLING_HIT"
	case e.Method == http.MethodConnect:
		return "TCP_TUNNEL", "HIER_DIRECT"
	}
	return "TCP_MISS", "HIER_DIRECT"
}

// appendField keeps a visitor's text to one field of one line.
func appendField(line []byte, text string) []byte {
	if text == "" {
		return append(line, '-')
	}
	for _, c := range []byte(text) {
		if c <= ' ' || c > '~' {
			line = fmt.Appendf(line, "%%%02X", c)
		} else {
			line = append(line, c)
		}
	}
	return line
}
