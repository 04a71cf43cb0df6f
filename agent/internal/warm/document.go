package warm

import (
	"bufio"
	"compress/gzip"
	"context"
	"errors"
	"io"
	"net/http"

	"meshcache/agent/internal/refs"
	"meshcache/proxy"
)

const maxDocument = 64 << 20 // inflated

// A document is a body that the job reads itself. Read gives it as it is coded.
type document struct {
	*proxy.Reading
	url  string
	head bool
	text *bufio.Reader // inflated
	read int64
	note func(n int64)
}

func (j *Job) open(ctx context.Context, url string, options proxy.ReadOptions) (*document, error) {
	options.Client, options.Pin = j.client, j.Pin
	reading, err := j.venue.Proxy.Read(ctx, url, options)
	if err != nil {
		return nil, err
	}
	d := &document{Reading: reading, url: url, head: options.Head, note: func(n int64) {
		if !options.Stored {
			j.count(0, n)
			j.pace.wait(ctx, n)
		}
	}}
	var text io.Reader = d
	if reading.Gzipped && reading.Status == http.StatusOK && !options.Head {
		if text, err = gzip.NewReader(d); err != nil {
			d.Close()
			return nil, err
		}
	}
	d.text = bufio.NewReaderSize(io.LimitReader(text, maxDocument), refs.SniffSize)
	return d, nil
}

func (d *document) Read(p []byte) (int, error) {
	n, err := d.Body.Read(p)
	d.read += int64(n)
	d.note(int64(n))
	return n, err
}

func (d *document) Close() { _ = d.Body.Close() }

func (d *document) start() []byte {
	start, _ := d.text.Peek(refs.SniffSize) // reading on reports the error
	return start
}

// scan follows the references of a document.
func (j *Job) scan(it item, d *document) error {
	format := refs.Identify(d.url, d.ContentType, d.start())
	if format == refs.Opaque {
		format = it.format
	}
	// Some sites answer every wrong guess with their home page.
	if format == refs.Opaque || format == refs.HTML && it.role == refs.Guess && refs.Identify(d.url, "", nil) != refs.HTML {
		return nil
	}
	j.scanning.Lock()
	defer j.scanning.Unlock()
	it.URL = d.url
	return refs.Find(format, d.url, d.text, func(ref refs.Ref) bool { return j.follow(it, ref) })
}

func (j *Job) noteUnread(url string, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if errors.Is(err, refs.ErrLive) {
		j.advice.add(live, url)
	} else if err != nil {
		j.doubtful = true
		j.advice.add(unread(err), url)
	}
}
