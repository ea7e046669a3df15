package archive

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/keygrove/keygrove/events"
)

// ErrNotArchive is returned for a file that does not start as an archive does.
var ErrNotArchive = errors.New("not an archive that 'replayer export' wrote")

// A DamageError says that an archive is no longer as it was written.
type DamageError struct {
	Line    int
	Problem string
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("line %d of the archive %s", e.Line, e.Problem)
}

const (
	maxHeader = 4 << 10
	// maxBlankLines in a row are skipped, as an editor or a mail program may leave them.
	maxBlankLines = 100

	notCanonical = "is not spelled as export writes it: it was edited, or went through a JSON tool"
)

// A Reader reads an archive in one pass, and holds one line at a time.
type Reader struct {
	file      *countingReader
	lines     *bufio.Reader
	namespace events.Namespace

	number          int // of the last line read
	text, canonical []byte
	peeked          bool // whether that line is yet to be returned
	line            line
	record          events.Record
	err             error
}

// NewReader reads the header of an archive, gzipped or not. Damage to the header, like
// any other, is reported by the calls that follow.
func NewReader(from io.Reader) (*Reader, error) {
	r := &Reader{file: &countingReader{Reader: from}, number: 1}
	var err error
	if r.lines, err = r.file.unpack(); err == nil {
		r.text, err = readLine(r.lines, nil, maxHeader)
	}
	var h header
	text := bytes.TrimPrefix(r.text, []byte("\ufeff"))
	switch {
	case bytes.HasPrefix(text, []byte("\xff\xfe")):
		return nil, fmt.Errorf("%w: it is in UTF-16, as from PowerShell's >; export with --out FILE", ErrNotArchive)
	case err != nil || json.Unmarshal(text, &h) != nil || h.Format != formatName:
		return nil, cmp.Or(r.file.err, ErrNotArchive)
	case h.Version > Version:
		return nil, fmt.Errorf("the archive has version %d, and this release reads up to %d: use a later one", h.Version, Version)
	}
	if r.namespace = events.DefaultNamespace; h.Namespace.Check() == nil {
		r.namespace = h.Namespace
	}
	if !bytes.Equal(text, appendHeader(nil, r.namespace)) {
		r.err = r.damage(notCanonical)
	}
	return r, nil
}

// Namespace returns the namespace of the archived log.
func (r *Reader) Namespace() events.Namespace { return r.namespace }

// Next returns the next line's record if it belongs to this stream. Otherwise it
// returns io.EOF, and leaves the line for a later call.
func (r *Reader) Next(s Stream) (events.Record, error) {
	if err := r.peek(); err != nil {
		return events.Record{}, err
	}
	if r.line.Stream != s {
		return events.Record{}, io.EOF
	}
	r.peeked = false
	return r.record, nil
}

// End reads the trailer, which must be the next line and the last.
func (r *Reader) End() (Ends, error) {
	if err := r.peek(); err != nil {
		return Ends{}, err
	}
	if r.line.End == nil {
		return Ends{}, r.damage("is out of place, or a record before it is missing")
	}
	if err := r.read(); err == nil {
		r.err = r.damage("follows the trailer")
	} else if !errors.Is(err, io.EOF) {
		r.err = err
	}
	return *r.line.End, r.err
}

// peek reads the next line, unless one was read and not yet returned.
func (r *Reader) peek() error {
	if r.peeked || r.err != nil {
		return r.err
	}
	if r.err = r.read(); r.err == nil {
		r.err = r.parse()
	} else if errors.Is(r.err, io.EOF) {
		r.err = r.damage("is missing: the file is cut short")
	}
	r.peeked = true
	return r.err
}

func (r *Reader) read() error {
	for range maxBlankLines + 1 {
		if err := r.readNext(); err != nil || len(bytes.TrimSpace(r.text)) > 0 {
			return err
		}
	}
	return fmt.Errorf("line %d of the archive: the empty lines are %w of %d in a row", r.number, ErrLimit, maxBlankLines)
}

func (r *Reader) readNext() (err error) {
	r.number++
	r.text, err = readLine(r.lines, r.text[:0], MaxLine)
	switch {
	case err == nil || errors.Is(err, io.EOF) || r.file.err != nil:
		return cmp.Or(r.file.err, err)
	case errors.Is(err, ErrLimit):
		return fmt.Errorf("line %d of the archive: %w", r.number, err)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return r.damage("cannot be unpacked: the file is cut short")
	}
	return r.damage("cannot be unpacked: " + err.Error())
}

func (r *Reader) parse() error {
	r.line = line{}
	if json.Unmarshal(r.text, &r.line) != nil {
		return r.damage("is cut short or damaged")
	}
	r.record = r.line.record()
	switch {
	case r.line.End != nil:
		r.canonical = appendTrailer(r.canonical[:0], *r.line.End)
	case r.line.Stream == Membership || r.line.Stream == Rekey:
		r.canonical = appendRecord(r.canonical[:0], r.line.Stream, r.record)
	default:
		return r.damage("names no stream")
	}
	if !bytes.Equal(r.text, r.canonical) {
		return r.damage(notCanonical)
	}
	return nil
}

func (r *Reader) damage(problem string) error { return &DamageError{r.number, problem} }
