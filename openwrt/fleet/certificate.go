package fleet

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"time"
)

// checkCertificate returns the site's own certificate from a chain in any order.
// Without a key, the APs keep the one that they have.
func checkCertificate(chain, key []byte, hasKey bool, hosts []string) (*x509.Certificate, error) {
	var certificates []*x509.Certificate
	for _, block := range blocks(chain, "CERTIFICATE") {
		if c, err := x509.ParseCertificate(block.Bytes); err == nil {
			certificates = append(certificates, c)
		}
	}
	if len(certificates) == 0 {
		return nil, errors.New("is not one in PEM or DER; for a PKCS#12 file, use: openssl pkcs12 -in FILE -nodes -out site.pem")
	}
	at := max(slices.IndexFunc(certificates, func(c *x509.Certificate) bool { return !c.IsCA }), 0)
	if hasKey {
		if bytes.Contains(key, []byte("ENCRYPTED")) {
			return nil, errors.New("has a key with a passphrase; remove that with: openssl pkey -in FILE -out site.key")
		}
		var keyPEM []byte
		for _, block := range blocks(key, "PRIVATE KEY") {
			keyPEM = append(keyPEM, pem.EncodeToMemory(block)...)
		}
		at = slices.IndexFunc(certificates, func(c *x509.Certificate) bool {
			_, err := tls.X509KeyPair(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Raw}), keyPEM)
			return err == nil
		})
	}
	if at < 0 {
		return nil, errors.New("does not match its key; after a renewal, replace both files")
	}
	leaf := certificates[at]
	switch now := time.Now(); {
	case now.After(leaf.NotAfter):
		return nil, fmt.Errorf("expired on %s", leaf.NotAfter.Format(time.DateOnly))
	case now.Before(leaf.NotBefore):
		return nil, fmt.Errorf("is not valid before %s UTC", leaf.NotBefore.Format(time.DateTime))
	}
	for _, host := range hosts {
		if leaf.VerifyHostname(host) != nil {
			return nil, fmt.Errorf("does not cover %s", plain(host))
		}
	}
	return leaf, nil
}

// blocks takes a file that is not PEM for DER of the given kind.
func blocks(file []byte, kind string) (found []*pem.Block) {
	for block, rest := pem.Decode(bytes.TrimPrefix(file, []byte("\ufeff"))); block != nil; block, rest = pem.Decode(rest) {
		found = append(found, block)
	}
	if found == nil {
		return []*pem.Block{{Type: kind, Bytes: file}}
	}
	return found
}
