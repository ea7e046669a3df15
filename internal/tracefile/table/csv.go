package table

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/keygrove/keygrove/internal/tracefile/input"
)

// delimited reads CSV and TSV. It does not use encoding/csv, which cannot say
// whether a cell was quoted: only quotes tell a name's own spaces from padding.
type delimited struct {
	*file
	separator byte
	cells     []string
	padded    []bool // whether each cell lost spaces
}

var (
	errOpenQuote  = errors.New("a quote is opened and never closed")
	errAfterQuote = errors.New(`text follows a closing quote: inside quotes, write a quote as ""`)
)

// readRow splits the next row, which may run over several lines, into t.cells.
func (t *delimited) readRow() (firstLine int, err error) {
	if err := t.lines.Next(); err != nil {
		return 0, err
	}
	firstLine = t.lines.Number
	var row strings.Builder
	for err = t.split(t.lines.Text); errors.Is(err, errOpenQuote) && row.Len() <= input.MaxLineLen; {
		if row.Len() == 0 {
			row.WriteString(t.lines.Text)
		}
		if err := t.lines.Next(); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return 0, err
		}
		row.WriteString("\n" + t.lines.Text)
		if strings.Contains(strings.ReplaceAll(t.lines.Text, `""`, ""), `"`) {
			err = t.split(row.String())
		}
	}
	if row.Len() > input.MaxLineLen {
		err = fmt.Errorf("a quoted cell runs past the limit of %d KiB: is a closing quote missing?", input.MaxLineLen>>10)
	}
	if err != nil {
		return 0, input.LineError(firstLine, err)
	}
	return firstLine, nil
}

func (t *delimited) split(row string) error {
	if t.splitPlain(row) {
		return nil
	}
	separator := string(rune(t.separator))
	padding := " \t"
	if t.separator <= ' ' {
		padding = strings.ReplaceAll(padding, separator, "")
	}
	t.cells, t.padded = make([]string, 0, len(t.cells)), make([]bool, 0, len(t.cells))
	for more := true; more; {
		var cell, raw string
		if inner, isQuoted := strings.CutPrefix(strings.TrimLeft(row, padding), `"`); isQuoted {
			end := closingQuote(inner)
			if end < 0 {
				return errOpenQuote
			}
			cell = strings.ReplaceAll(inner[:end], `""`, `"`)
			if raw, row, more = strings.Cut(inner[end+1:], separator); !input.IsBlank(raw) {
				return errAfterQuote
			}
			raw = cell
		} else {
			raw, row, more = strings.Cut(row, separator)
			cell = strings.Trim(raw, padding)
		}
		t.cells, t.padded = append(t.cells, cell), append(t.padded, cell != raw)
	}
	return nil
}

// splitPlain splits a row in one pass, unless it has a quote or padding. Most rows have neither.
func (t *delimited) splitPlain(row string) bool {
	cells, start := make([]string, 0, len(t.cells)), 0
	for i := range len(row) {
		switch row[i] {
		case t.separator:
			cells, start = append(cells, row[start:i]), i+1
		case '"', ' ', '\t':
			return false
		}
	}
	cells = append(cells, row[start:])
	t.cells, t.padded = cells, nil
	return true
}

// closingQuote returns the index of the first quote that is not doubled, or -1.
func closingQuote(s string) int {
	for i := 0; i < len(s); i++ {
		if s[i] == '"' {
			if i+1 == len(s) || s[i+1] != '"' {
				return i
			}
			i++
		}
	}
	return -1
}

func allBlank(cells []string) bool {
	return !slices.ContainsFunc(cells, func(cell string) bool { return !input.IsBlank(cell) })
}

// isComment reports whether a line is a comment or a Markdown fence.
func isComment(line string) bool {
	return strings.HasPrefix(line, "#") || strings.HasPrefix(line, "//") || strings.HasPrefix(line, "```")
}
