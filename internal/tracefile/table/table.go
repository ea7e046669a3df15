// Package table finds the rows and cells in a CSV, TSV or JSON file, or in a plain list.
// It does not know what they mean: its caller says what a header looks like.
package table

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/keygrove/keygrove/internal/tracefile/input"
)

const (
	maxEmptyRows    = 1 << 20 // consecutive; a spreadsheet has this many rows
	maxPreamble     = 100     // lines with text above the header
	usualSeparators = ",;\t|"
	noSeparator     = '\n' // matches nothing, since no line contains it
)

var errTooManyEmptyRows = fmt.Errorf("more than the limit of %d empty rows in a run", maxEmptyRows)

// Options say how to find a file's table.
type Options struct {
	// Separator is zero to take the usual one that the header has.
	Separator byte
	// Header, if not nil, holds the headings of a file that has none.
	Header []string
	// Table chooses among several: by number or title, or in JSON by the key of a list.
	Table string
	// ListHeading, if not empty, accepts a list of bare values, as a column with this heading.
	ListHeading string
	// IsHeader reports whether a line with these cells is a header. Inside a table, it
	// is also given that table's headings.
	IsHeader func(cells, current []string) bool
	// IsRow reports whether a JSON object is a row, and does not merely hold the rows.
	IsRow func(Row) bool
}

// A Row is a header, a row of cells or a JSON object.
type Row struct {
	Line     int
	Headings []string
	// Title is the text above a header.
	Title string
	// Cells is nil for a header, and may be shorter than Headings.
	Cells []string
	// Padded says which cells lost the spaces around them. It may be nil if none did.
	Padded []bool
	// JSON is the text of an object. The last Nested of its cells come from objects
	// inside it, and have headings such as "outcome.result".
	JSON   string
	Nested int
	// Problem says why the cells may not be under their headings.
	Problem string
}

// A Source yields a file's rows, and then [io.EOF].
type Source interface {
	Next() (Row, error)
	// Metadata is complete after the last row.
	Metadata() *Metadata
}

// Metadata is what a file holds besides its rows.
type Metadata struct {
	// Text holds the first titles and comments.
	Text []string
	// First and Last are the other values of the first and the last JSON object that
	// held a list of rows, under keys such as "paging.next".
	First, Last map[string]string
	// Rows counts the rows, and Pages those objects.
	Rows, Pages int
	// Unclosed says that the file ends inside a JSON array.
	Unclosed bool
	// PlainList says that the file was taken for a plain list, since it has no header.
	PlainList bool
	// HeaderGiven says that the options gave the headings.
	HeaderGiven bool
}

func (s *Metadata) addText(text string) {
	if len(s.Text) < 2*maxPreamble {
		s.Text = append(s.Text, text)
	}
}

// file is what the readers of all formats share.
type file struct {
	Options
	lines *input.Lines
	meta  Metadata
}

func (f *file) Metadata() *Metadata { return &f.meta }

// A NoHeaderError holds the first lines of a file that has no header.
type NoHeaderError struct {
	Lines []string
	// Cells holds each line, split at each separator that it may have.
	Cells [][][]string
}

func (*NoHeaderError) Error() string { return "the file has no header" }

// ErrEmpty is returned for a file that has no text.
var ErrEmpty = errors.New("the file is empty")

// Open finds the header, or the first JSON value.
func Open(lines *input.Lines, o Options, notes *input.Notes) (Source, error) {
	f := &file{Options: o, lines: lines, meta: Metadata{HeaderGiven: o.Header != nil}}
	var skipped NoHeaderError
	var above []input.Line
	for len(above) < maxPreamble {
		if err := lines.NextPiece(); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		var source Source
		var cells [][]string
		switch {
		case o.Header == nil && startsJSON(lines.Text, o.ListHeading != ""):
			source = newObjects(f)
		case lines.Partial:
			return nil, lines.TooLong()
		case input.IsBlank(lines.Text) && lines.Number > maxEmptyRows:
			return nil, lines.Errorf("%w", errTooManyEmptyRows)
		case input.IsBlank(lines.Text):
			continue
		case o.Header != nil:
			return f.withHeader(o.Header, []input.Line{lines.Line}), nil
		default:
			source, cells = f.startTables(above)
		}
		if source == nil {
			above = append(above, lines.Line)
			skipped.Lines, skipped.Cells = append(skipped.Lines, lines.Text), append(skipped.Cells, cells)
			continue
		}
		if f.meta.Text = skipped.Lines; len(above) > 0 {
			notes.Once("the text above line %d is skipped", lines.Number)
		}
		return source, f.checkLineAbove(source, above)
	}
	switch {
	case len(above) == 0:
		return nil, ErrEmpty
	case o.ListHeading != "" && !slices.ContainsFunc(above, f.hasSeparator):
		f.meta.PlainList = true
		return f.withHeader([]string{o.ListHeading}, above), nil
	}
	return nil, &skipped
}

func (f *file) separators() string {
	if f.Separator != 0 {
		return string(rune(f.Separator))
	}
	return usualSeparators
}

func (f *file) hasSeparator(l input.Line) bool {
	return !isComment(l.Text) && strings.ContainsAny(l.Text, f.separators())
}

// startTables returns the tables that start on the current line, or else each way to split the line.
func (f *file) startTables(above []input.Line) (_ Source, cells [][]string) {
	var best *tables
	for _, separator := range []byte(f.separators()) {
		t := &tables{delimited: delimited{file: f, separator: separator}, headerPending: true}
		if t.split(f.lines.Text) != nil || f.ListHeading != "" && isComment(f.lines.Text) && len(t.cells) == 1 {
			continue
		}
		if f.IsHeader(t.cells, nil) && (best == nil || len(best.cells) == 1 && len(t.cells) > 1) {
			best = t
		}
		cells = append(cells, t.cells)
	}
	if best == nil {
		return nil, cells
	}
	if best.headings = best.cells; len(above) > 0 {
		best.title = above[len(above)-1].Text
	}
	return best, nil
}

// checkLineAbove refuses a header that could be a row, such as "user". The rows above it would be skipped.
func (f *file) checkLineAbove(source Source, above []input.Line) error {
	t, ok := source.(*tables)
	if !ok || f.ListHeading == "" || f.Table != "" || len(above) == 0 {
		return nil
	}
	last := above[len(above)-1]
	d := t.delimited
	fillsRow := d.split(last.Text) == nil && len(d.cells) == len(t.headings) && !input.IsBlank(d.cells[len(d.cells)-1])
	if last.Number < f.lines.Number-1 || isComment(last.Text) || !fillsRow {
		return nil
	}
	return f.lines.Errorf("%s could be the header, or a row like the line above it: "+
		"give --table 1 if it is the header, or name the columns with --column or --header", input.Quote(f.lines.Text))
}

// withHeader reads a table that has no header, from lines that were already read.
func (f *file) withHeader(headings []string, first []input.Line) Source {
	f.Header = headings
	f.lines.Unread(first)
	separator := byte(noSeparator)
	if i := strings.IndexAny(first[0].Text, usualSeparators); len(headings) > 1 || f.meta.PlainList {
		if separator = ','; i >= 0 {
			separator = first[0].Text[i]
		}
	}
	return &tables{delimited: delimited{file: f, separator: cmp.Or(f.Separator, separator)}, headings: headings, headerPending: true}
}
