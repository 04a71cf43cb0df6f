package warm

import (
	"bufio"
	"encoding/json"
	"io"
	"math"
	"os"
)

const maxFileLine = 256 << 10

// A File is a URL of a job.
type File struct {
	URL     string `json:"url"`
	Listed  bool   `json:"listed,omitempty"` // and not found by following
	Line    int    `json:"line,omitempty"`
	Size    int64  `json:"size,omitempty"`
	Edition string `json:"edition,omitempty"` // "" unless it has been warmed
}

// A Roll is a sequence of files that is kept out of memory, as a line of JSON each.
type Roll struct {
	file   *os.File
	buffer *bufio.Writer
}

// NewRoll prefers dir to the system's scratch folder, which on an AP is RAM.
func NewRoll(dir string) (*Roll, error) {
	file, err := os.CreateTemp(dir, "warm")
	if err != nil {
		file, err = os.CreateTemp("", "warm")
	}
	if err != nil {
		return nil, err
	}
	_ = os.Remove(file.Name()) // so that not even a crash leaves it behind
	return &Roll{file, bufio.NewWriter(file)}, nil
}

// Add appends a file. If that fails, so does every later read.
func (r *Roll) Add(f File) { _ = json.NewEncoder(r.buffer).Encode(f) }

// Reader returns the lines so far.
func (r *Roll) Reader() (io.Reader, error) {
	return io.NewSectionReader(r.file, 0, math.MaxInt64), r.buffer.Flush()
}

// Each is [ReadFiles] on the lines so far.
func (r *Roll) Each(yield func(File) bool) error {
	lines, err := r.Reader()
	if err != nil {
		return err
	}
	return ReadFiles(lines, yield)
}

// Close may be called on nil.
func (r *Roll) Close() {
	if r != nil {
		_ = r.file.Close()
	}
}

// ReadFiles yields the files in the lines of a roll, until yield returns false.
func ReadFiles(r io.Reader, yield func(File) bool) error {
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, maxFileLine)
	for lines.Scan() {
		var f File
		if err := json.Unmarshal(lines.Bytes(), &f); err != nil || !yield(f) {
			return err
		}
	}
	return lines.Err()
}
