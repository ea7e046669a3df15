package archive

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
)

// Limits on reading. An archive that is not gzipped may be of any size.
const (
	// MaxLine holds, in base64, the largest message that a NATS server can take.
	MaxLine = 96 << 20
	// A gzipped archive may unpack to ratioThreshold bytes, or to maxRatio times its size.
	maxRatio       = 200
	ratioThreshold = 16 << 20
)

// ErrLimit marks a file that is past a limit, whether or not it is damaged.
var ErrLimit = errors.New("over the limit")

var (
	errLongLine = fmt.Errorf("the line is %w of %d MiB", ErrLimit, MaxLine>>20)
	errRatio    = fmt.Errorf("the file unpacks to %w of %d times its size: if that is right, gunzip it first", ErrLimit, maxRatio)

	gzipMagic = []byte{0x1f, 0x8b}
)

// A countingReader counts what was read, and remembers a read error, which is not damage to the archive.
type countingReader struct {
	io.Reader
	size int64
	err  error
}

func (f *countingReader) Read(p []byte) (int, error) {
	n, err := f.Reader.Read(p)
	if f.size += int64(n); err != nil && !errors.Is(err, io.EOF) {
		f.err = err
	}
	return n, err
}

// unpack returns the file's bytes, gunzipped if need be.
func (f *countingReader) unpack() (*bufio.Reader, error) {
	const bufferSize = 64 << 10
	plain := bufio.NewReaderSize(f, bufferSize)
	if start, _ := plain.Peek(len(gzipMagic)); !bytes.Equal(start, gzipMagic) {
		return plain, nil
	}
	unzipped, err := gzip.NewReader(plain)
	if err != nil {
		return nil, err
	}
	return bufio.NewReaderSize(&ratioLimiter{unzipped: unzipped, packed: f}, bufferSize), nil
}

type ratioLimiter struct {
	unzipped io.Reader
	packed   *countingReader
	size     int64
}

func (g *ratioLimiter) Read(p []byte) (int, error) {
	if g.size > max(ratioThreshold, maxRatio*g.packed.size) {
		return 0, errRatio
	}
	n, err := g.unzipped.Read(p)
	g.size += int64(n)
	return n, err
}

// readLine appends the next line, less its ending, to b. A line ending is no part
// of a record, so CRLF is accepted, and the last line needs none.
func readLine(r *bufio.Reader, b []byte, limit int) ([]byte, error) {
	for {
		part, err := r.ReadSlice('\n')
		if b = append(b, part...); len(b) > limit+len("\r\n") {
			return nil, errLongLine
		}
		if err == nil || errors.Is(err, io.EOF) && len(b) > 0 {
			return bytes.TrimSuffix(bytes.TrimSuffix(b, []byte("\n")), []byte("\r")), nil
		} else if !errors.Is(err, bufio.ErrBufferFull) {
			return nil, err
		}
	}
}
