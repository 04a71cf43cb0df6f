//go:build system

// Package content checks the venue's own content from outside: HTTPS sites,
// warming, download rules, tastes, and a dead uplink.
package content

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"os"
	"path/filepath"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

// A credential is a certificate and its key, in memory and in files.
type credential struct {
	tls.Certificate
	certPath, keyPath string
}

// issue signs a certificate for the hosts, or with a nil issuer makes an authority.
func issue(t *testing.T, issuer *credential, name string, life time.Duration, hosts ...string) *credential {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	rig.Must(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: hosts, NotBefore: time.Now().Add(-48 * time.Hour), NotAfter: time.Now().Add(life),
		IsCA: issuer == nil, BasicConstraintsValid: true,
	}
	parent, signer := template, any(key)
	if issuer != nil {
		parent, signer = issuer.Leaf, issuer.PrivateKey
	}
	der, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	rig.Must(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	rig.Must(t, err)
	dir := t.TempDir()
	c := &credential{certPath: filepath.Join(dir, "crt"), keyPath: filepath.Join(dir, "key")}
	rig.Must(t, os.WriteFile(c.certPath, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	rig.Must(t, os.WriteFile(c.keyPath, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600))
	c.Certificate, err = tls.LoadX509KeyPair(c.certPath, c.keyPath)
	rig.Must(t, err)
	return c
}

// pin is how Chromium is told to trust one certificate.
func (c *credential) pin() string {
	sum := sha256.Sum256(c.Leaf.RawSubjectPublicKeyInfo)
	return base64.StdEncoding.EncodeToString(sum[:])
}

// replaceWith overwrites c's files, as a renewal does.
func (c *credential) replaceWith(t *testing.T, other *credential) {
	(*rig.Host)(nil).Sh(t, "cp "+other.certPath+" "+c.certPath+"; cp "+other.keyPath+" "+c.keyPath)
}
