package main

import (
	"bytes"
	"fmt"
	"os"
	"strings"

	"golang.org/x/crypto/ssh"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

func readSSHKeys(path string) ([]byte, error) {
	saved, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return parseSSHKeys(path, saved)
}

// parseSSHKeys returns a file of public keys as dropbear reads them. A key that
// dropbear would pass over in silence is an error here.
func parseSSHKeys(path string, saved []byte) ([]byte, error) {
	// Windows saves with a byte order mark, and PowerShell in UTF-16.
	text, _, err := transform.String(unicode.BOMOverride(transform.Nop), string(saved))
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", path, err)
	case strings.Contains(text, "PRIVATE KEY") || strings.Contains(text, "PuTTY-User-Key-File"):
		return nil, fmt.Errorf("%s is a private key, which must stay with you; name the public one, which ends in .pub", path)
	case strings.Contains(text, "BEGIN SSH2 PUBLIC KEY"):
		return nil, fmt.Errorf("%s is not in OpenSSH's form; convert it with: ssh-keygen -i -f %[1]s", path)
	}
	var keys bytes.Buffer
	for i, line := range strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text), "\n") {
		line = strings.TrimSpace(line)
		if line == "" || line[0] == '#' {
			continue
		}
		key, _, options, _, err := ssh.ParseAuthorizedKey([]byte(line))
		switch {
		case err != nil:
			return nil, fmt.Errorf("%s:%d is not a public key, such as a line of ~/.ssh/id_ed25519.pub", path, i+1)
		case key.Type() != ssh.KeyAlgoED25519 && key.Type() != ssh.KeyAlgoRSA:
			return nil, fmt.Errorf("%s:%d is of the kind %s, which not every OpenWrt takes; make one with: ssh-keygen -t ed25519", path, i+1, key.Type())
		case options != nil:
			return nil, fmt.Errorf("%s:%d has %q before the key; leave that out, as dropbear knows few such options", path, i+1, strings.Join(options, ","))
		}
		keys.Write(ssh.MarshalAuthorizedKey(key))
	}
	if keys.Len() == 0 {
		return nil, fmt.Errorf("%s holds no key", path)
	}
	return keys.Bytes(), nil
}
