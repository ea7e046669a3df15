package archive

import (
	"bufio"
	"cmp"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"

	"github.com/keygrove/keygrove/events"
)

// A Writer writes one archive.
type Writer struct {
	out     *bufio.Writer
	zipper  *gzip.Writer // nil for plain text
	scratch []byte
}

// NewWriter starts the archive of a valid namespace.
func NewWriter(w io.Writer, ns events.Namespace, gzipped bool) *Writer {
	a := &Writer{}
	if gzipped {
		a.zipper = gzip.NewWriter(w)
		w = a.zipper
	}
	a.out = bufio.NewWriterSize(w, 64<<10)
	_ = a.writeLine(appendHeader(nil, ns)) // a bufio.Writer repeats its error
	return a
}

// Write adds a record. A [Reader] gives records back in the order of these calls.
func (a *Writer) Write(s Stream, r events.Record) error {
	a.scratch = appendRecord(a.scratch[:0], s, r)
	if len(a.scratch) > MaxLine {
		return fmt.Errorf("%s record %d: %w", s, r.Seq, errLongLine)
	}
	return a.writeLine(a.scratch)
}

// Finish writes the trailer, without which the archive reads as cut short.
func (a *Writer) Finish(ends Ends) error {
	if err := cmp.Or(a.writeLine(appendTrailer(nil, ends)), a.out.Flush()); err != nil || a.zipper == nil {
		return err
	}
	return a.zipper.Close()
}

func (a *Writer) writeLine(text []byte) error {
	_, err := a.out.Write(append(text, '\n'))
	return err
}
