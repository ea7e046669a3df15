package archive

import (
	"bufio"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"

	"github.com/keygrove/keygrove/events"
)

// A Writer writes one archive. After an error, every call returns that error.
type Writer struct {
	out     *bufio.Writer
	zipper  *gzip.Writer // nil for plain text
	scratch []byte
	err     error
}

// NewWriter starts the archive of a valid namespace.
func NewWriter(w io.Writer, ns events.Namespace, gzipped bool) *Writer {
	a := &Writer{}
	if gzipped {
		a.zipper = gzip.NewWriter(w)
		w = a.zipper
	}
	a.out = bufio.NewWriterSize(w, 64<<10)
	a.writeLine(appendHeader(nil, ns))
	return a
}

// Write adds a record. A [Reader] gives records back in the order of these calls.
func (a *Writer) Write(s Stream, r events.Record) error {
	a.scratch = appendRecord(a.scratch[:0], s, r)
	if len(a.scratch) > MaxLine && a.err == nil {
		a.err = fmt.Errorf("%s record %d: %w", s, r.Seq, errLongLine)
	}
	a.writeLine(a.scratch)
	return a.err
}

// Finish writes the trailer, without which the archive reads as cut short.
func (a *Writer) Finish(ends Ends) error {
	a.writeLine(appendTrailer(nil, ends))
	if a.err == nil {
		a.err = a.out.Flush()
	}
	if a.err == nil && a.zipper != nil {
		a.err = a.zipper.Close()
	}
	return a.err
}

func (a *Writer) writeLine(text []byte) {
	if a.err == nil {
		_, a.err = a.out.Write(append(text, '\n'))
	}
}
