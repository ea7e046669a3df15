package trace

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// A table reads CSV and its kin. It does not use encoding/csv, which cannot say
// whether a cell was quoted: only quotes tell a name's own spaces from padding.
type table struct {
	lines     *lines
	options   Options
	layout    *layout
	separator byte
	cells     []string
	padded    []bool // whether each cell lost spaces
}

func (t *table) next() (record, error) {
	for range maxEmptyRows + 1 {
		line, err := t.readRow()
		if err != nil {
			return record{}, err
		}
		if allBlank(t.cells) || (len(t.cells) == 1 && isRemark(t.cells[0])) {
			continue
		}
		r := t.layout.record(line, t.cells)
		if _, isOp := parseOp(r.text[fieldOp]); !isOp {
			// Files that were joined end to end have a header each.
			if isHeader, err := t.takeHeader(); err != nil {
				return record{}, err
			} else if isHeader {
				continue
			}
		}
		if width := len(t.layout.headings); !allBlank(t.cells[min(width, len(t.cells)):]) {
			r.fault = fmt.Sprintf("the row has %d cells and the header %d: a value with %q in it needs quotes",
				len(t.cells), width, t.separator)
		}
		if i := t.layout.column[fieldMember]; i < len(t.cells) && t.padded[i] && t.cells[i] != "" {
			t.lines.notes.once("spaces around a member's name are dropped, first on line %d; quotes would keep them", line)
		}
		return r, nil
	}
	return record{}, t.lines.errorf("%w", errEndlessGap)
}

var (
	errEndlessGap = fmt.Errorf("more than the limit of %d empty rows in a run", maxEmptyRows)
	errOpenQuote  = errors.New("a quote is opened and never closed")
	errAfterQuote = errors.New(`text follows a closing quote: inside quotes, write a quote as ""`)
)

// readRow splits the next row, which may run over several lines, into t.cells.
func (t *table) readRow() (firstLine int, err error) {
	if err := t.lines.next(); err != nil {
		return 0, err
	}
	firstLine = t.lines.number
	var row strings.Builder
	for err = t.split(t.lines.text); errors.Is(err, errOpenQuote) && row.Len() <= maxLineLen; {
		if row.Len() == 0 {
			row.WriteString(t.lines.text)
		}
		if err := t.lines.next(); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return 0, err
		}
		row.WriteString("\n" + t.lines.text)
		if strings.Contains(strings.ReplaceAll(t.lines.text, `""`, ""), `"`) {
			err = t.split(row.String())
		}
	}
	if row.Len() > maxLineLen {
		err = fmt.Errorf("a quoted cell runs past the limit of %d KiB: is a closing quote missing?", maxLineLen>>10)
	}
	if err != nil {
		return 0, lineError(firstLine, err)
	}
	return firstLine, nil
}

func (t *table) split(row string) error {
	t.cells, t.padded = t.cells[:0], t.padded[:0]
	separator := string(rune(t.separator))
	padding := strings.ReplaceAll(" \t", separator, "")
	for more := true; more; {
		var cell, raw string
		if inner, isQuoted := strings.CutPrefix(strings.TrimLeft(row, padding), `"`); isQuoted {
			end := closingQuote(inner)
			if end < 0 {
				return errOpenQuote
			}
			cell = strings.ReplaceAll(inner[:end], `""`, `"`)
			if raw, row, more = strings.Cut(inner[end+1:], separator); !isBlank(raw) {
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
	return !slices.ContainsFunc(cells, func(cell string) bool { return !isBlank(cell) })
}

// isRemark reports whether a line is a comment or a Markdown fence.
func isRemark(line string) bool {
	return strings.HasPrefix(line, "#") || strings.HasPrefix(line, "//") || strings.HasPrefix(line, "```")
}
