// Package trace reads and writes files of membership traffic: CSV, TSV and JSON
// Lines, as people really save them.
//
// A file is streamed, in its own order. What cannot be read for certain is an
// error that names the line and the flag that settles it, and what had to be assumed
// is a note. A row that is merely a bad event is neither: it carries the rejection
// that a coordinator would give it.
package trace

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/input"
	"github.com/keygrove/keygrove/internal/tracefile/table"
)

// DefaultGroup holds the rows of a file that names no group, unless [Options] name one.
const DefaultGroup = "default"

// A Row is one event of a file.
type Row struct {
	Line int       // where the row starts, from 1
	Time time.Time // zero if the row has none
	events.Message
}

// A Reader reads one file.
type Reader struct {
	name    string
	file    io.Reader
	close   func() error
	options Options
	notes   input.Notes

	source    interface{ next() (record, error) }
	ahead     []record // read while looking for the order of dates
	unnamed   bool
	selected  bool   // a row of the chosen group has been seen
	other     string // the first group that was passed over, quoted
	buffer    []byte
	spellings map[string]string // of groups, by their lower case
}

// Open opens a file by its path, or reads stdin if the path is "-".
func Open(path string, stdin io.Reader, o Options) (*Reader, error) {
	if path == "-" {
		return NewReader("standard input", stdin, o), nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	r := NewReader(path, file, o)
	r.close = file.Close
	return r, nil
}

// NewReader reads from file, and calls it name in errors.
func NewReader(name string, file io.Reader, o Options) *Reader {
	return &Reader{
		name: name, file: file, options: o,
		close: func() error { return nil }, spellings: map[string]string{},
	}
}

// Close closes what Open opened.
func (r *Reader) Close() error { return r.close() }

// Name returns what errors call the file.
func (r *Reader) Name() string { return r.name }

// Group returns the group that [Options] selected, if any.
func (r *Reader) Group() string { return r.options.Group }

// Notes returns what has been assumed or skipped so far. Show them to the user.
func (r *Reader) Notes() []string { return r.notes.List }

// UsedDefaultGroup reports whether any row so far went to [DefaultGroup] for want of a name.
func (r *Reader) UsedDefaultGroup() bool { return r.unnamed }

// Rows yields the file's rows. An error ends them. Range over it only once.
func (r *Reader) Rows() iter.Seq2[Row, error] {
	return func(yield func(Row, error) bool) {
		err := r.start()
		for err == nil {
			var row Row
			if row, err = r.next(); err == nil && !yield(row, nil) {
				return
			}
		}
		if !errors.Is(err, io.EOF) {
			yield(Row{}, fmt.Errorf("%s: %w", r.name, err))
		} else if !r.selected && r.other != "" {
			r.notes.Once("no row is for group %s; the file's first group is %s", input.Quote(r.options.Group), r.other)
		}
	}
}

// start finds the header, or the first JSON object.
func (r *Reader) start() error {
	r.options.bytes.NoGuessing = r.options.NoGuessing
	lines, err := input.Open(r.file, r.options.bytes, &r.notes)
	if err != nil {
		return err
	}
	s := &records{chosen: r.options.columns, notes: &r.notes}
	s.table, err = table.Open(lines, table.Options{Separator: r.options.separator, IsHeader: s.isHeader}, &r.notes)
	if missing, ok := errors.AsType[*table.NoHeaderError](err); ok {
		return s.explainNoHeader(missing)
	}
	r.source = s
	return err
}

func (r *Reader) next() (Row, error) {
	for {
		rec, err := r.nextRecord()
		if err != nil {
			return Row{}, err
		}
		if rec.fault == "" && input.IsBlank(rec.text[fieldOp]) && input.IsBlank(rec.text[fieldMember]) {
			r.notes.Once("rows with neither op nor member are skipped, first on line %d", rec.line)
			continue
		}
		r.dropNulls(&rec)
		row := Row{Line: rec.line}
		if rec.fault == "" {
			if row.Time, err = r.readTime(&rec); err != nil {
				return Row{}, input.LineError(rec.line, fmt.Errorf("%s %w", input.Quote(rec.text[fieldTime]), err))
			}
		}
		group := input.Plain(rec.text[fieldGroup])
		if !rec.hasGroup {
			group, r.unnamed = cmp.Or(r.options.Group, DefaultGroup), r.options.Group == ""
		}
		// A row whose group is in doubt might belong to the selected one.
		if r.options.Group == "" || group == r.options.Group || group == "" || rec.fault != "" {
			row.Message = r.message(group, &rec)
			r.selected = r.selected || group == r.options.Group
			return row, nil
		}
		r.doubtSkip(group, rec.line)
	}
}
