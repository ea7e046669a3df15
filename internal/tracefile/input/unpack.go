package input

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
)

// MaxLineLen is the most bytes that a line may have.
const MaxLineLen = 64 << 10

// Limits on a file's size, which Options.MaxSize replaces.
const (
	defaultMaxSize = 4 << 30  // unpacked
	maxRatio       = 100      // of unpacked to packed bytes; real traces stay far below
	ratioThreshold = 16 << 20 // unpacked bytes before the ratio counts
)

var gzipMagic = []byte{0x1f, 0x8b}

// otherFormats are the formats that users give by mistake, by their first bytes.
var otherFormats = map[string]string{
	"PK\x03\x04":       "a zip file or a workbook: unzip it, or save the sheet as CSV",
	"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
	"\xfd7zXZ":         "packed with xz: unpack it first",
	"\x28\xb5\x2f\xfd": "packed with zstd: unpack it first",
	"BZh9":             "packed with bzip2: unpack it first",
	"PAR1":             "a Parquet file: export it as CSV",
	"\x1f\x8b":         "gzipped twice: unpack it once first",
}

// unpack returns the file's bytes, gunzipped if need be, within the size limits.
func unpack(file io.Reader, maxSize int64) (*bufio.Reader, error) {
	packed := &counter{Reader: file}
	buffered := bufio.NewReader(packed)
	limited := &limiter{source: buffered, packed: packed, maxSize: maxSize}
	if start, _ := buffered.Peek(len(gzipMagic)); bytes.Equal(start, gzipMagic) {
		unzipped, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, fmt.Errorf("the gzip header is damaged: %w", err)
		}
		limited.source = unzipped
	}

	unpacked := bufio.NewReader(limited)
	start, _ := unpacked.Peek(8) // the first read repeats any error
	for magic, what := range otherFormats {
		if bytes.HasPrefix(start, []byte(magic)) {
			return nil, errors.New("this is " + what)
		}
	}
	return unpacked, nil
}

type counter struct {
	io.Reader
	n int64
}

func (c *counter) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.n += int64(n)
	return n, err
}

type limiter struct {
	source   io.Reader
	packed   *counter
	unpacked int64
	maxSize  int64 // zero for the defaults
	buffer   bytes.Buffer
	err      error
}

// Read buffers its output while the file is past the ratio. A gzip bomb is then
// refused as soon as ratioThreshold bytes are unpacked, before any of its rows is replayed.
func (l *limiter) Read(p []byte) (int, error) {
	if l.buffer.Len() == 0 && len(p) > 0 {
		for l.err == nil && (l.buffer.Len() == 0 || l.pastRatio()) {
			l.buffer.Write(p[:l.fill(p)])
		}
	}
	if l.buffer.Len() == 0 || errors.Is(l.err, errRatio) {
		return 0, l.err
	}
	return l.buffer.Read(p)
}

func (l *limiter) pastRatio() bool { return l.maxSize == 0 && l.unpacked > maxRatio*l.packed.n }

var errRatio = fmt.Errorf("the file unpacks to more than the limit of %d times its size: if that is right, give --max-size", maxRatio)

func (l *limiter) fill(p []byte) (n int) {
	n, l.err = l.source.Read(p)
	l.unpacked += int64(n)
	switch {
	case l.maxSize > 0 && l.unpacked > l.maxSize:
		l.err = fmt.Errorf("the file holds more than the %d bytes of --max-size", l.maxSize)
	case l.maxSize == 0 && l.unpacked > defaultMaxSize:
		l.err = fmt.Errorf("the file holds more than the limit of %d GiB: raise it with --max-size", defaultMaxSize>>30)
	case l.pastRatio() && l.unpacked > ratioThreshold:
		l.err = errRatio
	case errors.Is(l.err, io.ErrUnexpectedEOF):
		l.err = errors.New("the gzip data ends too soon: the file is cut short")
	}
	return n
}
