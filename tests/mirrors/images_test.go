//go:build system

package mirrors

import (
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

const (
	imagesHost = registryHost + ":5000"
	repository = "workshop/badge"
)

const registryConfig = `version: 0.1
storage: {filesystem: {rootdirectory: %s}}
http: {addr: ":5000", tls: {certificate: %s, key: %s}}
auth: {token: {realm: "%s/token", service: images, issuer: test, rootcertbundle: %s}}
middleware: {storage: [{name: redirect, options: {baseurl: "%s"}}]}
`

// startImageRegistry runs a real docker-registry with one image. It wants
// tokens, and redirects blobs, both of which mux serves. It returns the image's size.
func startImageRegistry(t *testing.T, web *rig.Host, credential *rig.Credential, mux *http.ServeMux) int64 {
	root, signer := t.TempDir(), rig.Issue(t, nil, "tokens", time.Hour)
	size := writeImage(t, root)
	mux.Handle(filesHost+"/docker/", http.FileServer(http.Dir(root)))
	mux.HandleFunc("/token", func(w http.ResponseWriter, r *http.Request) {
		if query := r.URL.Query(); query.Get("scope") != "repository:"+repository+":pull" || query.Get("service") != "images" {
			http.Error(w, "no such scope", http.StatusUnauthorized)
			return
		}
		fmt.Fprintf(w, `{"token": %q, "expires_in": 300}`, pullToken(signer))
	})
	config := filepath.Join(root, "config.yml")
	rig.Must(t, os.WriteFile(config, fmt.Appendf(nil, registryConfig, root, credential.CertPath, credential.KeyPath, registryURL, signer.CertPath, filesURL), 0o600))
	cmd := web.Command("docker-registry", "serve", config)
	rig.Must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	rig.Eventually(t, "docker-registry listens", func() bool { return web.Sh(t, "ss -Hltn sport = 5000") != "" })
	return size
}

// writeImage lays the image out as docker-registry stores one.
func writeImage(t *testing.T, root string) int64 {
	write := func(name, content string) {
		name = filepath.Join(root, "docker/registry/v2", name)
		rig.Must(t, os.MkdirAll(filepath.Dir(name), 0o755))
		rig.Must(t, os.WriteFile(name, []byte(content), 0o644))
	}
	blob := func(links, kind, content string) (descriptor string) {
		hex := sum(content)
		write("blobs/sha256/"+hex[:2]+"/"+hex+"/data", content)
		write("repositories/"+repository+"/"+links+"/sha256/"+hex+"/link", "sha256:"+hex)
		return fmt.Sprintf(`{"mediaType":"application/vnd.oci.image.%s","size":%d,"digest":"sha256:%s"}`, kind, len(content), hex)
	}
	manifest := fmt.Sprintf(`{"schemaVersion":2,"mediaType":"application/vnd.oci.image.manifest.v1+json","config":%s,"layers":[%s]}`,
		blob("_layers", "config.v1+json", `{"architecture":"amd64","os":"linux","rootfs":{"type":"layers","diff_ids":["sha256:`+sum(payload)+`"]}}`),
		blob("_layers", "layer.v1.tar", payload))
	blob("_manifests/revisions", "manifest.v1+json", manifest)
	write("repositories/"+repository+"/_manifests/tags/v1/current/link", "sha256:"+sum(manifest))
	return int64(len(payload) + len(manifest))
}

// pullToken is a JSON Web Token, signed with ES256.
func pullToken(signer *rig.Credential) string {
	encode, now := base64.RawURLEncoding.EncodeToString, time.Now().Unix()
	text := encode(fmt.Appendf(nil, `{"typ":"JWT","alg":"ES256","x5c":[%q]}`, base64.StdEncoding.EncodeToString(signer.Leaf.Raw))) + "." +
		encode(fmt.Appendf(nil, `{"iss":"test","aud":"images","nbf":%d,"exp":%d,"access":[{"type":"repository","name":%q,"actions":["pull"]}]}`,
			now-60, now+300, repository))
	digest := sha256.Sum256([]byte(text))
	r, s, _ := ecdsa.Sign(rand.Reader, signer.PrivateKey.(*ecdsa.PrivateKey), digest[:])
	return text + "." + encode(append(r.FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32))...))
}
