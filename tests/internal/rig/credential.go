package rig

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// A Credential is a certificate and its key, in memory and in files.
type Credential struct {
	tls.Certificate
	CertPath, KeyPath string
}

// Issue signs a certificate for the hosts, or with a nil issuer makes an authority.
func Issue(t testing.TB, issuer *Credential, name string, life time.Duration, hosts ...string) *Credential {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Must(t, err)
	return IssueFor(t, key, issuer, name, life, hosts...)
}

// IssueFor is [Issue] with a given key.
func IssueFor(t testing.TB, key crypto.Signer, issuer *Credential, name string, life time.Duration, hosts ...string) *Credential {
	t.Helper()
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: hosts, NotBefore: time.Now().Add(-48 * time.Hour), NotAfter: time.Now().Add(life),
		IsCA: issuer == nil, BasicConstraintsValid: true,
	}
	parent, signer := template, crypto.PrivateKey(key)
	if issuer != nil {
		parent, signer = issuer.Leaf, issuer.PrivateKey
	}
	der, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	Must(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	Must(t, err)
	dir := t.TempDir()
	c := &Credential{CertPath: filepath.Join(dir, "crt"), KeyPath: filepath.Join(dir, "key")}
	Must(t, os.WriteFile(c.CertPath, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	Must(t, os.WriteFile(c.KeyPath, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600))
	c.Certificate, err = tls.LoadX509KeyPair(c.CertPath, c.KeyPath)
	Must(t, err)
	return c
}
