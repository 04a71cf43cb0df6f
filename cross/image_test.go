package main

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/text/encoding/unicode"
)

func TestDriversThatCannotMesh(t *testing.T) {
	for _, c := range []struct{ stock, chosen, changes, advice string }{
		{"kmod-ath9k kmod-mt7915e", "", "", ""},
		{"kmod-ath10k-ct ath10k-firmware-qca4019-ct", "", "", ""},
		{
			"kmod-ath10k-ct-smallbuffers ath10k-firmware-qca9887-ct-full-htt", "tcpdump",
			"-ath10k-firmware-qca9887-ct-full-htt ath10k-firmware-qca9887 -kmod-ath10k-ct-smallbuffers kmod-ath10k-smallbuffers", "takes the place",
		},
		{"kmod-ath10k-ct ath10k-firmware-qca988x-ct", "kmod-ath10k-ct", "", "WARNING: ath10k-firmware-qca988x-ct"},
		{"kmod-ath10k-ct ath10k-firmware-qca988x-ct", "-ath10k-firmware-qca988x-ct ath10k-firmware-qca988x", "", ""},
		{"kmod-brcmfmac", "", "", "WARNING: kmod-brcmfmac"},
		{"kmod-brcmfmac", "-kmod-brcmfmac", "", ""},
	} {
		changes, advice := meshDrivers(strings.Fields(c.stock), strings.Fields(c.chosen))
		if strings.Join(changes, " ") != c.changes || !strings.Contains(advice, c.advice) || (advice == "") != (c.advice == "") {
			t.Errorf("%s with %q: %v, %q", c.stock, c.chosen, changes, advice)
		}
	}
}

func TestRAMOfTheGateway(t *testing.T) {
	for visitors, want := range map[int]int{300: 128, 3000: 256, 8000: 256, 10000: 512} {
		v := goodVenue()
		v.visitors = visitors
		must(t, v.settle())
		if got := v.crowd().gatewayRAM(); got != want {
			t.Errorf("%d visitors need %d MB; docs/venue.md says %d", visitors, got, want)
		}
	}
}

func utf16Of(text string) string {
	encoded, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	return encoded
}

func TestSSHKeysAsPeopleSaveThem(t *testing.T) {
	private := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	public, _ := ssh.NewPublicKey(private.Public())
	secret, _ := ssh.MarshalPrivateKey(private, "")
	other, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	otherPublic, _ := ssh.NewPublicKey(other.Public())
	want := string(ssh.MarshalAuthorizedKey(public))
	line := strings.TrimSpace(want) + " me@laptop.example"
	for saved, refusal := range map[string]string{
		line: "", "\ufeff# mine\r\n\r\n  " + line + "\r\n": "", utf16Of(line + "\r\n"): "",
		"": "holds no key", "\n" + line[:40]: ":2 is not a public key", "no-pty " + line: `"no-pty"`,
		string(pem.EncodeToMemory(secret)): "private key", "---- BEGIN SSH2 PUBLIC KEY ----": "ssh-keygen -i",
		string(ssh.MarshalAuthorizedKey(otherPublic)): "ecdsa",
	} {
		got, err := parseSSHKeys("id.pub", []byte(saved))
		if refusal == "" && string(got) != want || refusal != "" && (err == nil || !strings.Contains(err.Error(), refusal)) {
			t.Errorf("%q gives %q, %v", saved, got, err)
		}
	}
}

func FuzzSSHKeys(f *testing.F) {
	f.Add([]byte("ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA me\r\n"))
	f.Fuzz(func(t *testing.T, saved []byte) {
		if keys, err := parseSSHKeys("id.pub", saved); err == nil {
			if again, err := parseSSHKeys("id.pub", keys); !bytes.Equal(again, keys) {
				t.Errorf("%q is read again as %q, %v", keys, again, err)
			}
		}
	})
}

func TestTheOrganisersConfigIsCheckedAndPlain(t *testing.T) {
	dir := t.TempDir()
	first, err := sharedConfig("..", dir, keys{})
	must(t, err)
	if advice := tokenAdvice(first); advice != "" {
		t.Error(advice)
	}
	load := func(saved string) ([]byte, error) {
		must(t, os.WriteFile(filepath.Join(dir, sharedConfigName), []byte(saved), 0o600))
		return sharedConfig("..", dir, keys{})
	}
	got, err := load(utf16Of("config meshcache\r\noption status_listen :8090\r\n"))
	if string(got) != "config meshcache\noption status_listen :8090\n" || !strings.Contains(tokenAdvice(got), "meshcache.conf:2 ") {
		t.Errorf("a file from Windows gives %q, %v, and the advice %q", got, err, tokenAdvice(got))
	}
	if _, err := load("config meshcache\noption name 'open"); err == nil || !strings.Contains(err.Error(), "meshcache.conf: line 2") {
		t.Errorf("an open quote gives %v", err)
	}
	if _, err := load(""); err == nil {
		t.Error("an empty file was taken")
	}
}
