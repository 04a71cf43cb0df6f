// Package credential reads a site's certificate and key as authorities and
// tools hand them out, and checks them as a visitor's browser would.
package credential

import (
	"bytes"
	"cmp"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
)

const maxFile = 1 << 20

// A File is a certificate file or a key file, with what it held when read.
type File struct {
	Path    string
	Content []byte
}

// Read refuses a file that is far too large to be either.
func Read(path string) (File, error) {
	file, err := os.Open(path)
	if err != nil {
		return File{}, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxFile+1))
	if len(content) > maxFile {
		return File{}, fmt.Errorf("%s is over 1 MiB, so it is neither a certificate nor a key", path)
	}
	return File{path, content}, err
}

// Object identifiers in DER, by which containers that are not read here are told.
var (
	pkcs7Data   = []byte("\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x01")
	pkcs7Signed = []byte("\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02")
	pkcs5       = []byte("\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x05")
)

// contents are what the files hold, whichever of the two holds it.
type contents struct {
	certificates []*x509.Certificate
	keys         []crypto.Signer
}

// Parse takes PEM or DER, with the chain in any order. The error of a file
// that cannot be used has the command that converts it.
func Parse(certificate, key File) (*tls.Certificate, error) {
	var c contents
	certificateErr, keyErr := c.add(certificate), c.add(key)
	switch {
	case len(c.certificates) == 0:
		return nil, cmp.Or(certificateErr, fmt.Errorf("%s is not a PEM or DER certificate", certificate.Path))
	case len(c.keys) == 0:
		return nil, cmp.Or(keyErr, fmt.Errorf("%s is not a PEM or DER private key", key.Path))
	}
	var pair *tls.Certificate
	for _, signer := range c.keys {
		public := signer.Public().(interface{ Equal(crypto.PublicKey) bool })
		for _, leaf := range c.certificates { // a renewal may have been added to the file, for the same key
			if public.Equal(leaf.PublicKey) && (pair == nil || leaf.NotAfter.After(pair.Leaf.NotAfter)) {
				pair = &tls.Certificate{Certificate: c.chainOf(leaf), PrivateKey: signer, Leaf: leaf}
			}
		}
	}
	if pair == nil {
		return nil, cmp.Or(certificateErr, fmt.Errorf("%s is not the key of any certificate in %s; use the one that the certificate was requested with", key.Path, certificate.Path))
	}
	return pair, nil
}

// chainOf puts each certificate before its issuers, and leaves out the unrelated.
func (c *contents) chainOf(leaf *x509.Certificate) (chain [][]byte) {
	for ordered := []*x509.Certificate{leaf}; len(chain) < len(ordered); {
		last := ordered[len(chain)]
		chain = append(chain, last.Raw)
		for _, issuer := range c.certificates {
			if issuer.IsCA && bytes.Equal(issuer.RawSubject, last.RawIssuer) && !slices.ContainsFunc(ordered, issuer.Equal) {
				ordered = append(ordered, issuer)
			}
		}
	}
	return chain
}

// add returns why a part of the file is of no use, if it can tell.
func (c *contents) add(f File) (err error) {
	if certificates, derErr := x509.ParseCertificates(f.Content); derErr == nil {
		c.certificates = append(c.certificates, certificates...)
		return nil
	}
	text := tidy(f.Content)
	if !bytes.Contains(text, []byte("-----BEGIN ")) {
		if c.addKey(f.Content) {
			return nil
		}
		return f.explainDER()
	}
	blocks := 0
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		blocks++
		err = cmp.Or(err, c.addBlock(f, block))
	}
	if blocks < bytes.Count(text, []byte("-----BEGIN ")) {
		return fmt.Errorf("%s is cut short or damaged; copy it again, whole", f.Path)
	}
	return err
}

// tidy undoes what editors and mail do to PEM. Dropping NULs turns its UTF-16 into ASCII.
func tidy(content []byte) []byte {
	lines := bytes.FieldsFunc(bytes.ReplaceAll(content, []byte{0}, nil), func(r rune) bool { return r == '\n' || r == '\r' })
	for i, line := range lines {
		lines[i] = bytes.Trim(line, " \t\u00a0\ufeff\ufffd")
	}
	return bytes.ReplaceAll(bytes.Join(lines, []byte("\n")), []byte("----------"), []byte("-----\n-----"))
}

func (c *contents) addBlock(f File, block *pem.Block) error {
	switch kind := block.Type; {
	case kind == "CERTIFICATE" && !bytes.Contains(block.Bytes[:min(len(block.Bytes), 32)], pkcs7Signed):
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return fmt.Errorf("%s holds a damaged certificate (%w); copy it again", f.Path, err)
		}
		c.certificates = append(c.certificates, certificate)
	case kind == "CERTIFICATE" || kind == "PKCS7":
		return f.convert("a PKCS #7 bundle", "pkcs7 -print_certs -in %s -out site.crt")
	case strings.HasSuffix(kind, "CERTIFICATE REQUEST"):
		return fmt.Errorf("%s is a request for a certificate; use the certificate that the authority sent back", f.Path)
	case kind == "ENCRYPTED PRIVATE KEY" || block.Headers["DEK-Info"] != "":
		return f.convert(encrypted, "pkey -in %s -out site.key")
	case strings.HasSuffix(kind, "PRIVATE KEY") && !c.addKey(block.Bytes):
		return fmt.Errorf("%s holds a key of a kind that TLS does not use here; have a certificate made for an ECDSA P-256 key", f.Path)
	}
	return nil
}

func (c *contents) addKey(der []byte) bool {
	key, err := x509.ParsePKCS8PrivateKey(der)
	if err != nil {
		key, err = x509.ParseECPrivateKey(der)
	}
	if err != nil {
		key, err = x509.ParsePKCS1PrivateKey(der)
	}
	signer, signs := key.(crypto.Signer)
	if err == nil && signs {
		c.keys = append(c.keys, signer)
	}
	return err == nil && signs
}

const encrypted = "encrypted, and an AP has nobody to type the password"

func (f File) explainDER() error {
	switch start := f.Content[:min(len(f.Content), 32)]; {
	case bytes.Contains(start, pkcs7Signed):
		return f.convert("a PKCS #7 bundle", "pkcs7 -inform der -print_certs -in %s -out site.crt")
	case bytes.Contains(start, pkcs7Data):
		return f.convert("a PKCS #12 bundle, which in PEM can serve as both cert and key", "pkcs12 -nodes -in %s -out site.pem")
	case bytes.Contains(start, pkcs5):
		return f.convert(encrypted, "pkcs8 -inform der -in %s -out site.key")
	}
	return nil
}

func (f File) convert(what, command string) error {
	quoted := "'" + strings.ReplaceAll(f.Path, "'", `'\''`) + "'"
	return fmt.Errorf("%s is %s; convert it with: openssl %s", f.Path, what, fmt.Sprintf(command, quoted))
}
