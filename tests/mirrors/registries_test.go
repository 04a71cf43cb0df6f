//go:build system

package mirrors

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"crypto/rand"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io"
	"log"
	"net/http"
	"path"
	"strings"
	"testing"
	"time"

	"meshcache/tests/internal/rig"
)

const (
	registryHost = rig.WebName
	filesHost    = rig.OtherName
	registryURL  = "https://" + registryHost
	filesURL     = "https://" + filesHost
)

// payload is in every package, and does not compress.
var payload = noise(2 << 20)

func noise(size int) string {
	b := make([]byte, size)
	_, _ = rand.Read(b)
	return string(b)
}

// An entry is a file in an archive.
type entry struct{ name, content string }

func tarball(entries ...entry) string {
	var b bytes.Buffer
	gzipped, _ := gzip.NewWriterLevel(&b, gzip.NoCompression)
	archive := tar.NewWriter(gzipped)
	for _, e := range entries {
		_ = archive.WriteHeader(&tar.Header{Name: e.name, Mode: 0o644, Size: int64(len(e.content))})
		_, _ = io.WriteString(archive, e.content)
	}
	_, _ = archive.Close(), gzipped.Close()
	return b.String()
}

func zipped(entries ...entry) string {
	var b bytes.Buffer
	archive := zip.NewWriter(&b)
	for _, e := range entries {
		w, _ := archive.CreateHeader(&zip.FileHeader{Name: e.name})
		_, _ = io.WriteString(w, e.content)
	}
	_ = archive.Close()
	return b.String()
}

func sum(content string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(content))) }

// A shelf is the stand-ins for five registries, each in a folder of one host.
// It forbids caching, compresses indexes, and redirects downloads to another
// host with a fresh token each time.
type shelf struct{ indexes, downloads map[string]string }

func newShelf() *shelf { return &shelf{map[string]string{}, map[string]string{}} }

func (s *shelf) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "private, no-cache")
	index, isIndex := s.indexes[r.URL.Path]
	download, isDownload := s.downloads[r.URL.Path]
	switch {
	case isDownload && (r.Host != filesHost || !r.URL.Query().Has("token")):
		http.Redirect(w, r, filesURL+r.URL.Path+"?token="+rand.Text(), http.StatusFound)
	case isDownload:
		w.Header().Set("Content-Type", "application/octet-stream")
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(download))
	case isIndex:
		kind := map[byte]string{'{': "application/json", '<': "text/html"}[index[0]]
		w.Header()["Content-Type"] = []string{kind}
		w.Header().Set("ETag", `W/"`+sum(index)+`"`)
		if strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") {
			var b strings.Builder
			gzipped, _ := gzip.NewWriterLevel(&b, gzip.BestSpeed)
			_, _ = io.WriteString(gzipped, index)
			_ = gzipped.Close()
			index = b.String()
			w.Header().Set("Content-Encoding", "gzip")
		}
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(index))
	default:
		http.NotFound(w, r)
	}
}

// add returns the size of a download.
func (s *shelf) add(path, content string) int64 {
	s.downloads[path] = content
	return int64(len(content))
}

func (s *shelf) addNPM(name, content string) int64 {
	file := tarball(entry{"package/package.json", fmt.Sprintf(`{"name":%q,"version":"1.0.0"}`, name)}, entry{"package/payload", content})
	at, integrity := "/npm/"+name+"/-/"+path.Base(name)+"-1.0.0.tgz", sha512.Sum512([]byte(file))
	s.indexes["/npm/"+name] = fmt.Sprintf(`{"name":%q,"dist-tags":{"latest":"1.0.0"},"versions":{"1.0.0":
		{"name":%[1]q,"version":"1.0.0","dist":{"tarball":%q,"integrity":"sha512-%s"}}}}`,
		name, registryURL+at, base64.StdEncoding.EncodeToString(integrity[:]))
	return s.add(at, file)
}

func (s *shelf) addWheel() int64 {
	const at, info = "/packages/0a/badge-1.0+expo-py3-none-any.whl", "badge-1.0+expo.dist-info/"
	metadata := "Metadata-Version: 2.1\nName: badge\nVersion: 1.0+expo\n"
	file := zipped(entry{"badge/payload", payload}, entry{info + "METADATA", metadata}, entry{info + "RECORD", ""},
		entry{info + "WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"})
	s.indexes["/simple/badge/"] = fmt.Sprintf(`<!DOCTYPE html><a href="%s%s#sha256=%s" data-requires-python="&gt;=3" data-core-metadata="sha256=%s">%s</a>`,
		filesURL, at, sum(file), sum(metadata), path.Base(at))
	return s.add(at, file) + s.add(at+".metadata", metadata)
}

func (s *shelf) addModule() int64 {
	const at, root, mod = "/go/expo.example/badge/@v/", "expo.example/badge@v1.0.0/", "module expo.example/badge\n"
	s.indexes[at+"list"], s.indexes[at+"v1.0.0.info"], s.indexes[at+"v1.0.0.mod"] = "v1.0.0\n", `{"Version":"v1.0.0"}`, mod
	return s.add(at+"v1.0.0.zip", zipped(entry{root + "go.mod", mod}, entry{root + "badge.go", "package badge\n"}, entry{root + "payload", payload}))
}

func (s *shelf) addCrate() int64 {
	file := tarball(entry{"badge-1.0.0/Cargo.toml", "[package]\nname = \"badge\"\nversion = \"1.0.0\"\n"},
		entry{"badge-1.0.0/src/lib.rs", ""}, entry{"badge-1.0.0/payload", payload})
	s.indexes["/cargo/config.json"] = `{"dl": "` + filesURL + `/crates"}`
	s.indexes["/cargo/ba/dg/badge"] = `{"name":"badge","vers":"1.0.0","deps":[],"features":{},"yanked":false,"cksum":"` + sum(file) + "\"}\n"
	return s.add("/crates/badge/1.0.0/download", file)
}

func (s *shelf) addArtifact(group, artifact, version string, entries ...entry) (size int64) {
	folder := "/maven2/" + strings.ReplaceAll(group, ".", "/") + "/" + artifact + "/"
	names := fmt.Sprintf("<groupId>%s</groupId><artifactId>%s</artifactId>", group, artifact)
	for name, content := range map[string]string{
		"maven-metadata.xml":                              "<metadata>" + names + "<versioning><versions><version>" + version + "</version></versions></versioning></metadata>",
		version + "/" + artifact + "-" + version + ".pom": "<project><modelVersion>4.0.0</modelVersion>" + names + "<version>" + version + "</version></project>",
		version + "/" + artifact + "-" + version + ".jar": zipped(entries...),
	} {
		size += s.add(folder+name, content) + s.add(folder+name+".sha1", fmt.Sprintf("%x", sha1.Sum([]byte(content))))
	}
	return size
}

func serveTLS(t testing.TB, host *rig.Host, credential *rig.Credential, handler http.Handler) {
	server := &http.Server{
		Handler: handler, ErrorLog: log.New(io.Discard, "", 0), TLSConfig: &tls.Config{Certificates: []tls.Certificate{credential.Certificate}},
	}
	l := host.Listen(t, ":443")
	go func() { _ = server.ServeTLS(l, "", "") }()
	t.Cleanup(func() { _ = server.Close() })
}
