package main

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"

	"meshcache/openwrt/uci"
)

const sharedConfigName = "meshcache.conf"

// sharedConfig returns the organiser's copy, which serves both roles, as the
// router's own uci can read it. It writes that file the first time.
func sharedConfig(root, dir string, k keys) ([]byte, error) {
	path := filepath.Join(dir, sharedConfigName)
	saved, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) {
		return writeFirstConfig(root, path, k)
	} else if err != nil {
		return nil, err
	}
	if sections, err := uci.Parse(saved); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	} else if len(sections) == 0 {
		return nil, fmt.Errorf("%s has no section, so the APs would cache nothing; restore it, or remove it to have it written anew", path)
	}
	text, err := uci.Decode(saved)
	return []byte(text), err
}

func writeFirstConfig(root, path string, k keys) ([]byte, error) {
	packaged, err := agentRecipe.files(root)
	if err != nil {
		return nil, err
	}
	config := packaged[configPath]
	for _, change := range []struct{ option, from, to string }{
		{"key", "", k.cache}, {"admin_token", "", k.adminToken},
		// Every visitor could hear the token. ssh carries the page instead.
		{"status_listen", ":8090", "127.0.0.1:8090"},
	} {
		line := "\toption " + change.option + " "
		config = bytes.Replace(config, []byte(line+quote(change.from)), []byte(line+quote(change.to)), 1)
	}
	return config, os.WriteFile(path, config, 0o600)
}

// tokenAdvice warns of a config that serves the status page to the Wi-Fi.
func tokenAdvice(config []byte) string {
	sections, _ := uci.Parse(config)
	for _, s := range sections {
		for _, o := range s.Options {
			host, _, err := net.SplitHostPort(o.Values[0].Text)
			if o.Name == "status_listen" && err == nil && host != "localhost" && !net.ParseIP(host).IsLoopback() {
				return fmt.Sprintf("WARNING: %s:%d serves the status page to the Wi-Fi, where visitors can hear the admin token.\n"+
					"Set status_listen to 127.0.0.1:8090, and reach the page through ssh.\n", sharedConfigName, o.Values[0].Line)
			}
		}
	}
	return ""
}
