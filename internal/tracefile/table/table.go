// Package table finds the rows and cells in a CSV, TSV or JSON file. It does not know
// what they mean: its caller says what a header looks like.
package table

import (
	"errors"
	"fmt"
	"io"

	"github.com/keygrove/keygrove/internal/tracefile/input"
)

const (
	maxEmptyRows    = 1 << 20 // in one run: as many as a spreadsheet has
	maxPreamble     = 100     // lines with text above the header
	usualSeparators = ",;\t|"
)

var errEndlessGap = fmt.Errorf("more than the limit of %d empty rows in a run", maxEmptyRows)

// Options say how to find a file's table.
type Options struct {
	// Separator is zero to take the usual one that the header has.
	Separator byte
	// IsHeader reports whether a line with these cells is a header.
	IsHeader func(cells []string) bool
}

// A Row is a header, a row of cells or a JSON object. Its slices are valid until the next.
type Row struct {
	Line     int
	Headings []string
	// Cells is nil for a header, and may be shorter than Headings.
	Cells []string
	// Padded says which cells lost the spaces around them. It is nil for JSON.
	Padded []bool
	// JSON is the text of an object.
	JSON string
	// Fault says why the cells may not be under their headings.
	Fault string
}

// A Source yields a file's rows, and then [io.EOF].
type Source interface{ Next() (Row, error) }

// A NoHeaderError holds the first lines of a file that has no header.
type NoHeaderError struct {
	Lines []string
	// Cells holds each line, split at each separator that it may have.
	Cells [][][]string
}

func (*NoHeaderError) Error() string { return "the file has no header" }

// Open finds the header, or the first JSON object.
func Open(lines *input.Lines, o Options, notes *input.Notes) (Source, error) {
	var skipped NoHeaderError
	for len(skipped.Lines) < maxPreamble {
		if err := lines.Next(); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if input.IsBlank(lines.Text) {
			if lines.Number > maxEmptyRows {
				return nil, lines.Errorf("%w", errEndlessGap)
			}
			continue
		}
		source, cells := start(lines, o)
		if source == nil {
			skipped.Lines, skipped.Cells = append(skipped.Lines, lines.Text), append(skipped.Cells, cells)
			continue
		}
		if len(skipped.Lines) > 0 {
			notes.Once("the text above line %d is skipped", lines.Number)
		}
		return source, nil
	}
	if len(skipped.Lines) == 0 {
		return nil, errors.New("the file is empty")
	}
	return nil, &skipped
}

// start returns the table that starts on the current line, or else each way to split the line.
func start(lines *input.Lines, o Options) (_ Source, cells [][]string) {
	if startsJSON(lines.Text) {
		return &objects{lines: lines, rest: lines.Text}, nil
	}
	separators := []byte(usualSeparators)
	if o.Separator != 0 {
		separators = []byte{o.Separator}
	}
	for _, separator := range separators {
		t := &delimited{lines: lines, isHeader: o.IsHeader, separator: separator}
		if t.split(lines.Text) != nil {
			continue
		}
		if o.IsHeader(t.cells) {
			return t, nil
		}
		cells = append(cells, t.cells)
	}
	return nil, cells
}
