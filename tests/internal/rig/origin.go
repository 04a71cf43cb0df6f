package rig

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

// Content is a file of any size whose every byte follows from its name.
type Content struct {
	Name string
	Size int64
}

// Path is where an [Origin] serves it.
func (c Content) Path() string { return fmt.Sprintf("/%d/%s", c.Size, c.Name) }

// ReadAt implements io.ReaderAt.
func (c Content) ReadAt(p []byte, offset int64) (int, error) {
	seed := fnv.New64a()
	seed.Write([]byte(c.Name))
	n := int(max(min(int64(len(p)), c.Size-offset), 0))
	for i, base := 0, seed.Sum64(); i < n; {
		at := offset + int64(i)
		x := (base + uint64(at/8)) * 0x9e3779b97f4a7c15
		var word [8]byte
		binary.LittleEndian.PutUint64(word[:], x^x>>29)
		i += copy(p[i:n], word[at%8:])
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

// Check reads a body that starts at an offset, and returns how much there was.
// A byte that differs gives a [*WrongByte].
func (c Content) Check(body io.Reader, offset int64) (n int64, err error) {
	got, want := make([]byte, 64<<10), make([]byte, 64<<10)
	for err == nil {
		var read int
		read, err = body.Read(got)
		if have, _ := c.ReadAt(want[:read], offset+n); !bytes.Equal(got[:read], want[:have]) {
			return n, &WrongByte{c, offset + n}
		}
		n += int64(read)
	}
	if err == io.EOF {
		return n, nil
	}
	return n, err
}

// A WrongByte is a body that is not its content.
type WrongByte struct {
	Content
	After int64
}

func (e *WrongByte) Error() string {
	return fmt.Sprintf("%s has a wrong byte after %d", e.Name, e.After)
}

// Fetch downloads the content whole, checks it, and returns its Cache-Status.
func (c Content) Fetch(client *http.Client, base string) (cacheStatus string, err error) {
	response, err := client.Get(base + c.Path())
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		text, _ := io.ReadAll(response.Body)
		return "", fmt.Errorf("%s: %s: %s", c.Name, response.Status, text)
	}
	n, err := c.Check(response.Body, 0)
	if err == nil && n != c.Size {
		err = &WrongByte{c, n}
	}
	return response.Header.Get("Cache-Status"), err
}

// An Origin serves any [Content], with an ETag and ranges. The query parameter
// cc replaces a lifetime of an hour. X-Client says who it saw asking.
type Origin struct{ Requests, Bytes atomic.Int64 }

func (o *Origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	o.Requests.Add(1)
	digits, name, _ := strings.Cut(r.URL.Path[1:], "/")
	size, err := strconv.ParseInt(digits, 10, 64)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	client, _, _ := net.SplitHostPort(r.RemoteAddr)
	w.Header().Set("X-Client", client)
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("ETag", strconv.Quote(digits))
	w.Header().Set("Cache-Control", "max-age=3600")
	if cc := r.URL.Query().Get("cc"); cc != "" {
		w.Header().Set("Cache-Control", cc)
	}
	http.ServeContent(countingWriter{w, &o.Bytes}, r, "", time.Time{}, io.NewSectionReader(Content{name, size}, 0, size))
}

type countingWriter struct {
	http.ResponseWriter
	count *atomic.Int64
}

func (w countingWriter) Write(p []byte) (int, error) {
	w.count.Add(int64(len(p)))
	return w.ResponseWriter.Write(p)
}
