package refs

import (
	"bufio"
	"io"
	"strings"
)

// hls reads a playlist (RFC 8216): every rendition, segment, key and map.
func (f *finder) hls(r io.Reader) error {
	var hasSegments, ended bool
	lines := bufio.NewScanner(r)
	for !f.stopped && lines.Scan() {
		line := strings.TrimSpace(lines.Text())
		switch tag, list, _ := strings.Cut(line, ":"); {
		case !strings.HasPrefix(line, "#"):
			f.add(line, Need)
		case tag == "#EXT-X-TARGETDURATION":
			hasSegments = true
		case tag == "#EXT-X-ENDLIST" || line == "#EXT-X-PLAYLIST-TYPE:VOD":
			ended = true
		case strings.HasPrefix(tag, "#EXT-X-"):
			f.add(uriAttribute(list), Need)
		}
	}
	if lines.Err() == nil && !f.stopped && hasSegments && !ended {
		return ErrLive
	}
	return lines.Err()
}

// uriAttribute returns the URI of an attribute list, whose quoted values may hold anything.
func uriAttribute(list string) string {
	parts := strings.Split(list, `"`)
	for i := 0; i+1 < len(parts); i += 2 {
		if name := parts[i][strings.LastIndexByte(parts[i], ',')+1:]; strings.TrimSpace(name) == "URI=" {
			return parts[i+1]
		}
	}
	return ""
}
