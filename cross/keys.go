package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"meshcache/openwrt/uci"
)

const keysName = "keys"

// keys are a venue's secrets. They are made once, so that an AP which is
// flashed later still joins.
type keys struct{ radio, cache, adminToken, rootPassword string }

func loadKeys(dir string) (k keys, err error) {
	fields := []struct {
		name  string
		value *string
	}{{"sae_key", &k.radio}, {"meshcache_key", &k.cache}, {"admin_token", &k.adminToken}, {"root_password", &k.rootPassword}}
	path := filepath.Join(dir, keysName)
	text, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) {
		text = []byte("config keys\n")
		for _, f := range fields {
			text = fmt.Appendf(text, "\toption %s '%s'\n", f.name, rand.Text())
		}
		err = errors.Join(os.MkdirAll(filepath.Dir(dir), 0o755), os.MkdirAll(dir, 0o700), os.WriteFile(path, text, 0o600))
	}
	if err != nil {
		return k, err
	}
	sections, err := uci.Parse(text)
	if err != nil {
		return k, fmt.Errorf("%s: %w", path, err)
	}
	for _, f := range fields {
		for _, s := range sections {
			for _, o := range s.Options {
				if o.Name == f.name {
					*f.value = o.Values[0].Text
				}
			}
		}
		if *f.value == "" || !wifiKeyPattern.MatchString(*f.value) {
			return k, fmt.Errorf("%s: option %s must be 8 to 63 ASCII characters; restore it, or choose another -out for a new venue", path, f.name)
		}
	}
	return k, nil
}
