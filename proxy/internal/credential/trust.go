package credential

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"time"
)

const minRSABits = 2048

// A Browser judges certificates as visitors' browsers do.
type Browser struct {
	Roots *x509.CertPool // nil for the system's
	// PrivateCA says that visitors have installed an authority which is not known here.
	PrivateCA bool
}

// Objection returns why browsers would refuse a certificate, and what to do,
// or nil. Its names and its own dates are left to the caller.
func (b Browser) Objection(pair *tls.Certificate, now time.Time) error {
	leaf := pair.Leaf
	if !usualKey(leaf) {
		return errors.New("its key is of a kind that they do not take; have one made for an ECDSA P-256 key")
	}
	if uses := leaf.ExtKeyUsage; len(uses) > 0 && !slices.Contains(uses, x509.ExtKeyUsageServerAuth) && !slices.Contains(uses, x509.ExtKeyUsageAny) {
		return errors.New("it is not made out for a server; have a TLS server certificate made")
	}
	if b.PrivateCA {
		return nil
	}
	options := x509.VerifyOptions{Roots: b.Roots, Intermediates: x509.NewCertPool(), CurrentTime: now}
	if now.Before(leaf.NotBefore) { // the AP's clock is not set yet
		options.CurrentTime = leaf.NotBefore
	}
	last := leaf
	for _, der := range pair.Certificate[1:] {
		last, _ = x509.ParseCertificate(der) // Parse has done so before
		options.Intermediates.AddCert(last)
	}
	_, err := leaf.Verify(options)
	const private = ", or set option private_ca if visitors have installed its authority"
	_, unknown := errors.AsType[x509.UnknownAuthorityError](err)
	switch selfSigned := bytes.Equal(last.RawIssuer, last.RawSubject); {
	case err == nil:
		return nil
	case selfSigned && last == leaf:
		return errors.New("it is self-signed; get one from a public authority" + private)
	case b.lacksRoots():
		return errors.New("it cannot be checked, as this AP knows no authorities; install ca-bundle" + private)
	case unknown && selfSigned:
		return fmt.Errorf("its authority, %q, is not a public one; get one from a public authority%s", last.Issuer.CommonName, private)
	case unknown:
		return fmt.Errorf("its chain lacks the certificate of %q; use the full chain, often named fullchain.pem%s", last.Issuer.CommonName, private)
	}
	return fmt.Errorf("its chain does not hold (%w); get the current chain from its authority", err)
}

func (b Browser) lacksRoots() bool {
	roots := b.Roots
	if roots == nil {
		roots, _ = x509.SystemCertPool() // nil on an error
	}
	return roots == nil || roots.Equal(x509.NewCertPool())
}

func usualKey(leaf *x509.Certificate) bool {
	switch key := leaf.PublicKey.(type) {
	case *ecdsa.PublicKey:
		return key.Curve == elliptic.P256() || key.Curve == elliptic.P384()
	case *rsa.PublicKey:
		return key.N.BitLen() >= minRSABits
	}
	return false
}
