package trace

import (
	"fmt"
	"iter"
)

const usualSeparators = ",;\t|"

// splitEachWay yields a table that has split the line, for each separator that it may have.
func splitEachWay(line string, o Options) iter.Seq[*table] {
	separators := usualSeparators
	if o.separator != 0 {
		separators = string(rune(o.separator))
	}
	return func(yield func(*table) bool) {
		for _, separator := range []byte(separators) {
			if t := (&table{options: o, separator: separator}); t.split(line) == nil && !yield(t) {
				return
			}
		}
	}
}

// openTable returns nil if the current line is not a header.
func openTable(lines *lines, o Options) (*table, error) {
	for t := range splitEachWay(lines.text, o) {
		t.lines = lines
		if isHeader, err := t.takeHeader(); isHeader {
			return t, err
		}
	}
	return nil, nil
}

func (t *table) takeHeader() (isHeader bool, err error) {
	l := newLayout(t.cells, t.options.columns)
	if !l.has(fieldOp) || !l.has(fieldMember) {
		return false, nil
	}
	if l.doubt != nil {
		return true, t.lines.errorf("%w", l.doubt)
	}
	for f := range fieldCount {
		if heading := t.options.columns[f]; heading != "" && !l.has(f) {
			return true, t.lines.errorf("the header has no column %s, which --column names", quote(heading))
		}
	}
	l.explain(t.lines.notes)
	t.layout = l
	return true, nil
}

// explainNoHeader names the missing column, if any of the lines is half a header.
func explainNoHeader(lines []string, o Options) error {
	for _, line := range lines {
		for t := range splitEachWay(line, o) {
			l := newLayout(t.cells, o.columns)
			if !l.has(fieldOp) && !l.has(fieldMember) {
				continue
			}
			missing := fieldOp
			if l.has(fieldOp) {
				missing = fieldMember
			}
			return fmt.Errorf("the header %s has no %s column: add one, or name it with --column %[2]s=HEADING", quote(line), missing)
		}
	}
	return fmt.Errorf("no header with the columns op and member: the file starts %s; "+
		"add a header, or see --column and --separator", quote(lines[0]))
}
