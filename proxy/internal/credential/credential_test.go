package credential

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

type issued struct {
	*x509.Certificate
	key             *ecdsa.PrivateKey
	pem, keyPEM     string
	keyDER, keySEC1 string
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func issue(name string, issuer *issued, curve elliptic.Curve, edit func(*x509.Certificate)) *issued {
	i := &issued{key: must(ecdsa.GenerateKey(curve, rand.Reader))}
	i.Certificate = &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IsCA: name != "leaf", BasicConstraintsValid: true,
	}
	if edit != nil {
		edit(i.Certificate)
	}
	if issuer == nil {
		issuer = i
	}
	i.Certificate = must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, i.Certificate, issuer.Certificate, i.key.Public(), issuer.key))))
	i.keyDER, i.keySEC1 = string(must(x509.MarshalPKCS8PrivateKey(i.key))), string(must(x509.MarshalECPrivateKey(i.key)))
	i.pem = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: i.Raw}))
	i.keyPEM = string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: []byte(i.keyDER)}))
	return i
}

var (
	p256     = elliptic.P256()
	root     = issue("root", nil, p256, nil)
	middle   = issue("middle", root, p256, nil)
	leaf     = issue("leaf", middle, p256, nil)
	stranger = issue("stranger", nil, p256, nil)
)

func files(certificate, key string) (File, File) {
	return File{"crt", []byte(certificate)}, File{"key", []byte(key)}
}

func TestFilesAsTheyAreHandedOut(t *testing.T) {
	chain := leaf.pem + middle.pem
	for name, c := range map[string][2]string{
		"in reverse":      {middle.pem + stranger.pem + leaf.pem + leaf.pem, leaf.keyPEM},
		"DER":             {string(leaf.Raw) + string(middle.Raw), leaf.keyDER},
		"SEC 1":           {chain, leaf.keySEC1},
		"swapped":         {leaf.keyPEM, chain},
		"one file":        {"Bag Attributes\n" + leaf.keyPEM + chain, leaf.keyPEM + chain},
		"from a mail":     {"\ufeff" + strings.ReplaceAll(chain, "\n", " \r\n  "), leaf.keyPEM},
		"joined with cat": {strings.TrimSpace(leaf.pem) + middle.pem, leaf.keyPEM},
		"UTF-16":          {"\xff\xfe" + strings.Join(strings.Split(chain, ""), "\x00") + "\x00", leaf.keyPEM},
	} {
		pair, err := Parse(files(c[0], c[1]))
		if err != nil || !pair.Leaf.Equal(leaf.Certificate) || fmt.Sprint(pair.Certificate) != fmt.Sprint([][]byte{leaf.Raw, middle.Raw}) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	for want, c := range map[string][2]string{
		"crt is not a PEM":      {"", leaf.keyPEM},
		"key is not a PEM":      {chain, "hello"},
		"not the key of any":    {chain, stranger.keyPEM},
		"crt is cut short":      {leaf.pem[:200], leaf.keyPEM},
		"a damaged certificate": {strings.Replace(leaf.pem, "MII", "AII", 1), leaf.keyPEM},
	} {
		if _, err := Parse(files(c[0], c[1])); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// Each file is made by OpenSSL, and mended by the very command in its error.
func TestTheCommandInAnErrorConvertsTheFile(t *testing.T) {
	for _, c := range []struct{ make, certificate, key, cause, password string }{
		{"pkcs12 -export -in crt -inkey key -passout pass:word", "given", "given", "PKCS #12", " -passin pass:word"},
		{"pkey -in key -aes128 -passout pass:word", "crt", "given", "encrypted", " -passin pass:word"},
		{"ec -in key -aes128 -passout pass:word", "crt", "given", "encrypted", " -passin pass:word"},
		{"pkcs8 -topk8 -in key -outform der -passout pass:word", "crt", "given", "encrypted", " -passin pass:word"},
		{"crl2pkcs7 -nocrl -certfile crt", "given", "key", "PKCS #7", ""},
		{"crl2pkcs7 -nocrl -certfile crt -outform der", "given", "key", "PKCS #7", ""},
	} {
		dir := t.TempDir()
		run := func(script string) {
			cmd := exec.Command("sh", "-c", script)
			cmd.Dir, cmd.Env = dir, append(os.Environ(), "CRT="+leaf.pem, "KEY="+leaf.keyPEM)
			if said, err := cmd.CombinedOutput(); err != nil {
				t.Fatalf("%s: %v\n%s", script, err, said)
			}
		}
		parse := func() error {
			_, err := Parse(must(Read(filepath.Join(dir, c.certificate))), must(Read(filepath.Join(dir, c.key))))
			return err
		}
		run(`echo "$CRT" >crt; echo "$KEY" >key; openssl ` + c.make + " -out given")
		cause, command, _ := strings.Cut(fmt.Sprint(parse()), "convert it with: ")
		if !strings.Contains(cause, c.cause) {
			t.Fatalf("after %s: got %s", c.make, cause)
		}
		run(command + c.password + " && mv site.* given")
		if err := parse(); err != nil {
			t.Errorf("after %s: %v", command, err)
		}
	}
}

func TestObjections(t *testing.T) {
	roots := x509.NewCertPool()
	roots.AddCert(root.Certificate)
	lapsed := issue("lapsed", root, p256, func(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Minute) })
	forClients := func(c *x509.Certificate) { c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth} }
	for _, c := range []struct {
		leaf        *issued
		chain, want string
		excusable   bool // by a private authority
	}{
		{leaf, middle.pem, "<nil>", true},
		{leaf, root.pem + middle.pem, "<nil>", true},
		{leaf, "", `lacks the certificate of "middle"`, true},
		{issue("leaf", nil, p256, nil), "", "self-signed", true},
		{issue("leaf", stranger, p256, nil), stranger.pem, `"stranger", is not a public one`, true},
		{issue("leaf", lapsed, p256, nil), lapsed.pem, "expired", true},
		{issue("leaf", root, elliptic.P521(), nil), "", "its key", false},
		{issue("leaf", root, p256, forClients), "", "not made out for a server", false},
	} {
		pair := must(Parse(files(c.leaf.pem+c.chain, c.leaf.keyPEM)))
		if got := fmt.Sprint(Browser{Roots: roots}.Objection(pair, time.Now())); !strings.Contains(got, c.want) {
			t.Errorf("got %s, want %q", got, c.want)
		}
		if got := (Browser{Roots: roots, PrivateCA: true}).Objection(pair, time.Now()); (got == nil) != c.excusable {
			t.Errorf("%q with a private authority: got %v", c.want, got)
		}
	}
	pair := must(Parse(files(leaf.pem+middle.pem, leaf.keyPEM)))
	if err := (Browser{Roots: roots}).Objection(pair, time.Unix(0, 0)); err != nil {
		t.Errorf("with the clock not set: %v", err)
	}
	if got := fmt.Sprint(Browser{Roots: x509.NewCertPool()}.Objection(pair, time.Now())); !strings.Contains(got, "ca-bundle") {
		t.Errorf("with no roots: %s", got)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(middle.pem+leaf.pem, leaf.keyPEM)
	f.Add(string(leaf.Raw), leaf.keyDER)
	f.Fuzz(func(t *testing.T, certificate, key string) {
		if pair, err := Parse(files(certificate, key)); err == nil && string(pair.Certificate[0]) != string(pair.Leaf.Raw) {
			t.Error("the chain does not start with the leaf")
		}
	})
}
