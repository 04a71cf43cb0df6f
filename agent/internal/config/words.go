package config

import (
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"unicode"
	"unicode/utf8"
)

const maxName = 64

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "1", "on", "true", "yes", "enabled":
		return true, nil
	case "0", "off", "false", "no", "disabled":
		return false, nil
	}
	return false, fmt.Errorf("%q is neither on nor off; write 1 or 0", text)
}

func parseName(text string) (string, error) {
	if len(text) > maxName || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return "", fmt.Errorf("%q is not a name; write one line of at most %d bytes, in UTF-8", text, maxName)
	}
	return text, nil
}

// parseToken never repeats the secret in its error.
func parseToken(text string) (string, error) {
	if len(text) > 256 || strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
		return "", errors.New("a token travels in a header; write at most 256 plain ASCII characters")
	}
	return text, nil
}

func parseLevel(text string) (level slog.Level, err error) {
	if level.UnmarshalText([]byte(strings.Replace(strings.ToLower(text), "warning", "warn", 1))) != nil {
		return 0, fmt.Errorf("%q is not a level; write debug, info, warn or error", text)
	}
	return level, nil
}

// parsePath takes a relative path as from the current folder.
func parsePath(text string) (string, error) {
	if strings.HasPrefix(text, "~") || strings.HasPrefix(text, "$") || strings.ContainsFunc(text, unicode.IsControl) {
		return "", fmt.Errorf("%q is not a path, as ~ and $ are not expanded; write it in full, starting with /", text)
	}
	return filepath.Abs(text)
}

func parseCacheDir(text string) (string, error) {
	if strings.EqualFold(text, Auto) {
		return Auto, nil
	}
	return parsePath(text)
}

func parseLogPath(text string) (string, error) {
	switch on, err := parseBool(text); {
	case err != nil:
		return parsePath(text)
	case on:
		return "", fmt.Errorf("%q is not a path; write the file to log to, like /tmp/meshcache-access.log", text)
	}
	return "", nil
}
