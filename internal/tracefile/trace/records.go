package trace

import (
	"fmt"
	"slices"

	"github.com/keygrove/keygrove/internal/tracefile/input"
	"github.com/keygrove/keygrove/internal/tracefile/table"
)

// records reads a table's rows by field.
type records struct {
	table    table.Source
	chosen   map[field]string
	notes    *input.Notes
	layout   *layout
	hasGroup bool // some JSON object so far named a group
}

func (s *records) isHeader(cells []string) bool {
	if s.layout != nil {
		if _, isOp := parseOp(s.layout.record(0, cells).text[fieldOp]); isOp {
			return false
		}
	}
	l := newLayout(cells, s.chosen)
	return l.has(fieldOp) && l.has(fieldMember)
}

func (s *records) next() (record, error) {
	for {
		row, err := s.table.Next()
		switch {
		case err != nil:
			return record{}, err
		case row.JSON != "":
			return s.object(row), nil
		case row.Cells != nil:
			r := s.layout.record(row.Line, row.Cells)
			if i := s.layout.column[fieldMember]; i < len(row.Cells) && row.Padded[i] && row.Cells[i] != "" {
				s.notes.Once("spaces around a member's name are dropped, first on line %d; quotes would keep them", row.Line)
			}
			r.fault = row.Fault
			return r, nil
		}
		if err := s.takeHeader(row.Headings); err != nil {
			return record{}, input.LineError(row.Line, err)
		}
	}
}

func (s *records) takeHeader(headings []string) error {
	s.layout = newLayout(headings, s.chosen)
	if s.layout.doubt != nil {
		return s.layout.doubt
	}
	for f := range fieldCount {
		if heading := s.chosen[f]; heading != "" && !s.layout.has(f) {
			return fmt.Errorf("the header has no column %s, which --column names", input.Quote(heading))
		}
	}
	s.layout.explain(s.notes)
	return nil
}

func (s *records) object(row table.Row) record {
	if s.layout == nil || !slices.Equal(row.Headings, s.layout.headings) {
		s.layout = newLayout(row.Headings, s.chosen)
		s.layout.explain(s.notes)
	}
	r := s.layout.record(row.Line, row.Cells)
	s.hasGroup = s.hasGroup || r.hasGroup
	r.hasGroup = s.hasGroup
	switch f := slices.Index(r.text[:], table.NotScalar); {
	case s.layout.doubt != nil:
		r.fault = s.layout.doubt.Error()
	case input.IsBlank(r.text[fieldOp]):
		r.fault = "the object has no op: --column op=NAME reads it from another key"
	case f >= 0:
		r.fault = field(f).String() + " is an object or a list, not a single value"
	}
	return r
}

// explainNoHeader names the missing column, if any of the lines is half a header.
func (s *records) explainNoHeader(e *table.NoHeaderError) error {
	for i, line := range e.Lines {
		for _, cells := range e.Cells[i] {
			if l := newLayout(cells, s.chosen); l.has(fieldOp) || l.has(fieldMember) {
				missing := fieldOp
				if l.has(fieldOp) {
					missing = fieldMember
				}
				return fmt.Errorf("the header %s has no %s column: add one, or name it with --column %[2]s=HEADING", input.Quote(line), missing)
			}
		}
	}
	return fmt.Errorf("no header with the columns op and member: the file starts %s; "+
		"add a header, or see --column and --separator", input.Quote(e.Lines[0]))
}
