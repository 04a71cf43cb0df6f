package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"path"
	"regexp"
)

var installedSize = regexp.MustCompile(`(?m)^Installed-Size: \d+$`)

// withInstalledSize mends an ipk. nfpm gives its size in KiB, as Debian does.
// opkg reads bytes, and so would fill the flash rather than refuse.
func withInstalledSize(ipk []byte, content tree) ([]byte, error) {
	size := 0
	for _, file := range content {
		size += len(file)
	}
	return editArchive(ipk, "control.tar.gz", func(archive []byte) ([]byte, error) {
		return editArchive(archive, "control", func(control []byte) ([]byte, error) {
			return installedSize.ReplaceAll(control, fmt.Append(nil, "Installed-Size: ", size)), nil
		})
	})
}

// editArchive copies a gzipped tar, with one file changed.
func editArchive(archive []byte, name string, edit func([]byte) ([]byte, error)) ([]byte, error) {
	unzipped, err := gzip.NewReader(bytes.NewReader(archive))
	if err != nil {
		return nil, err
	}
	var edited bytes.Buffer
	zipped := gzip.NewWriter(&edited)
	in, out := tar.NewReader(unzipped), tar.NewWriter(zipped)
	for {
		header, err := in.Next()
		if errors.Is(err, io.EOF) {
			err = errors.Join(out.Close(), zipped.Close())
			return edited.Bytes(), err
		} else if err != nil {
			return nil, err
		}
		content, err := io.ReadAll(in)
		if err == nil && path.Clean(header.Name) == name {
			content, err = edit(content)
		}
		header.Size = int64(len(content))
		if err := errors.Join(err, out.WriteHeader(header)); err != nil {
			return nil, err
		}
		if _, err := out.Write(content); err != nil {
			return nil, err
		}
	}
}
