package table

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/keygrove/keygrove/internal/tracefile/input"
)

// A line is a row of cells, before it is known to be a title, a header or data.
type line struct {
	number     int
	cells      []string
	padded     []bool
	afterBlank bool // an empty row or a comment comes before it
}

// tables reads the tables of a delimited file, one below the other.
type tables struct {
	delimited
	headings []string
	ahead    *line
	aheadErr error

	title         string // the text above the current header
	count         int    // of the tables so far
	headerPending bool   // the current header is yet to be returned
	chosen        bool   // Options.Table names the current table
	found         bool   // or an earlier one
}

func (t *tables) Next() (Row, error) {
	for {
		row, err := t.next()
		switch {
		case errors.Is(err, io.EOF) && !t.found:
			return Row{}, fmt.Errorf("no table has the number or title %s of --table: the file has %d with the columns needed", input.Quote(t.Table), t.count)
		case err != nil, t.chosen && row.Cells == nil:
			return row, err
		case t.chosen:
			t.meta.Rows++
			return row, nil
		}
	}
}

func (t *tables) next() (Row, error) {
	if t.headerPending {
		t.headerPending = false
		return t.startTable(t.lines.Number, t.headings, true)
	}
	l, err := t.nextLine()
	if err != nil {
		return Row{}, err
	}
	if t.Header != nil {
		return t.row(l), nil
	}
	if t.IsHeader(l.cells, t.headings) { // concatenated files have a header each
		t.title = ""
		return t.startTable(l.number, l.cells, true)
	}
	if !allBlank(l.cells[1:]) || len(t.headings) == 1 && !l.afterBlank {
		return t.row(l), nil
	}
	// A row of one cell is a title if a header follows it.
	if t.ahead, t.aheadErr = t.nextLine(); t.aheadErr == nil {
		header := t.ahead
		usable := t.IsHeader(header.cells, t.headings) || l.afterBlank && t.IsHeader(header.cells, nil)
		if usable && (l.afterBlank || t.Table != "") || l.afterBlank && t.Table != "" && t.sharesHeading(header.cells) {
			t.ahead, t.title = nil, l.cells[0]
			t.meta.addText(t.title)
			return t.startTable(header.number, header.cells, usable)
		}
	}
	return t.row(l), nil
}

func (t *tables) sharesHeading(cells []string) bool {
	return slices.ContainsFunc(cells, func(cell string) bool { return cell != "" && slices.Contains(t.headings, cell) })
}

func (t *tables) startTable(line int, headings []string, usable bool) (Row, error) {
	t.headings, t.chosen = headings, false
	if usable {
		t.count++
		if number, err := strconv.Atoi(t.Table); err == nil {
			t.chosen = number == t.count
		} else if t.chosen = strings.Contains(strings.ToLower(t.title), strings.ToLower(t.Table)); t.chosen && t.found && t.Table != "" {
			return Row{}, input.LineError(line, fmt.Errorf("two tables have %s in their titles: give --table a number, or more of the title", input.Quote(t.Table)))
		}
	}
	t.found = t.found || t.chosen
	return Row{Line: line, Headings: headings, Title: t.title}, nil
}

func (t *tables) row(l *line) Row {
	r := Row{Line: l.number, Headings: t.headings, Cells: l.cells, Padded: l.padded}
	if width := len(t.headings); !allBlank(l.cells[min(width, len(l.cells)):]) {
		r.Problem = fmt.Sprintf("the row has %d cells and the header %d: a value with %q in it needs quotes", len(l.cells), width, t.separator)
	}
	return r
}

// nextLine returns the next row that is neither empty nor a comment.
func (t *tables) nextLine() (*line, error) {
	if l, err := t.ahead, t.aheadErr; l != nil || err != nil {
		t.ahead = nil
		return l, err
	}
	for skipped := range maxEmptyRows + 1 {
		number, err := t.readRow()
		switch {
		case err != nil:
			return nil, err
		case len(t.cells) == 1 && isComment(t.cells[0]):
			t.meta.addText(t.cells[0])
		case !allBlank(t.cells):
			return &line{number, t.cells, t.padded, skipped > 0}, nil
		}
	}
	return nil, t.lines.Errorf("%w", errTooManyEmptyRows)
}
