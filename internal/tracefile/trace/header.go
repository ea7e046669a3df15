package trace

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/keygrove/keygrove/internal/tracefile/input"
	"github.com/keygrove/keygrove/internal/tracefile/table"
)

func (s *records) open(lines *input.Lines) (err error) {
	o := table.Options{Separator: s.separator, Header: s.header, Table: s.Options.table, IsHeader: s.isHeader, IsRow: s.isRow}
	if s.Roster && s.columns[fieldMember].text == "" {
		o.ListHeading = fieldMember.String()
	}
	s.table, err = table.Open(lines, o, s.notes)
	if missing, ok := errors.AsType[*table.NoHeaderError](err); ok {
		return s.explainNoHeader(missing)
	}
	return err
}

func (s *records) isHeader(cells, current []string) bool {
	if current != nil && s.layout != nil && slices.Equal(current, s.layout.headings) && !s.mayBeHeader(cells) {
		return false
	}
	return s.asHeader(cells).usable()
}

// asHeader is the layout of a line that may be a header. A query counts only if it reads one of its cells.
func (s *records) asHeader(cells []string) *layout {
	l := s.newLayout(table.Row{Headings: cells})
	for f, queried := range l.queried {
		if queried && !slices.ContainsFunc(cells, func(heading string) bool { return heading != "" && s.columns[field(f)].reads(heading) }) {
			l.queried[f] = false
		}
	}
	return l
}

// mayBeHeader is a fast check that rules out most rows inside a table.
func (s *records) mayBeHeader(cells []string) bool {
	l := s.layout
	switch l.shape {
	case shapeEvents:
		if !l.queried[fieldOp] {
			return s.ops.find(cell(cells, l.column[fieldOp])) == "" || s.ops["*"] != "" && s.hasMemberHeading(cells)
		}
	case shapeRoster:
		// One heading makes a roster's header, and "User" may as well be a value in a column of types.
		if !l.queried[fieldMember] {
			return s.hasMemberHeading([]string{cell(cells, l.column[fieldMember])})
		}
		return slices.Equal(cells, l.headings)
	case shapeStays:
	}
	return s.hasMemberHeading(cells)
}

func (s *records) hasMemberHeading(cells []string) bool {
	return slices.ContainsFunc(cells, func(text string) bool {
		if chosen := s.columns[fieldMember]; chosen.text != "" {
			return text != "" && chosen.reads(text)
		}
		key := input.Key(text)
		return key == fieldMember.String() || extraHeadings[fieldMember].MatchString(key)
	})
}

func (s *records) isRow(row table.Row) bool {
	l := s.newLayout(row)
	if chosen := s.columns[fieldMember]; l.queried[fieldMember] && chosen.err == nil {
		results, _ := chosen.run(&document{row: &row})
		return slices.ContainsFunc(results, func(result any) bool { return result != nil })
	}
	return l.usable() && row.Cells[max(l.column[fieldMember], 0)] != table.NotScalar
}

func (s *records) readHeader(row table.Row) error {
	l, above := s.newLayout(row), s.layout
	if above != nil && (l.shape != shapeEvents || above.shape != shapeEvents) && (row.Title != "" || !slices.Equal(l.headings, above.headings)) {
		return errors.New("another table starts here: choose one with --table NUMBER, or --table TITLE")
	}
	if !l.usable() {
		return errors.New("--header must name a member column and, for events, an op column")
	}
	for f := range fieldCount {
		if why := l.ambiguous[f]; why != "" {
			s.doubts.Add(why)
		}
		if heading := s.columns[f].text; heading != "" && l.shape.has(f) && !l.has(f) {
			return fmt.Errorf("the header has no column %s, which --column names", input.Quote(heading))
		}
	}
	for _, c := range s.where {
		if !c.isQuery() && c.column(l.headings) < 0 {
			return fmt.Errorf("the header has no column %s, which --where names", input.Quote(c.text))
		}
	}
	return s.use(l)
}

func (s *records) use(l *layout) error {
	for f, queried := range l.queried {
		if err := s.columns[field(f)].err; queried && err != nil {
			return err
		}
	}
	l.findUnread(s.Options)
	l.addNotes(s.notes)
	s.layout = l
	return nil
}

// resolveTypeColumn decides by a table's first row whether a column "type" holds operations, or
// something like "contractor" beside the dates of a stay.
func (s *records) resolveTypeColumn(row *table.Row) {
	l := s.layout
	if s.first != nil || s.ops != nil || s.hasColumnFlag(fieldOp) || input.Key(l.heading(fieldOp)) != "type" || s.ops.find(cell(row.Cells, l.column[fieldOp])) != "" {
		return
	}
	if stays := s.layoutAs(shapeStays, *row); stays.has(fieldStart) && stays.has(fieldEnd) && len(stays.ambiguous) == 0 {
		*s.notes = input.Notes{}
		_ = s.use(stays) // the header's queries have been checked
	}
}

// readKeys finds the layout of a JSON object.
func (s *records) readKeys(row table.Row) error {
	var kind strings.Builder
	for i, heading := range row.Headings {
		if kind.WriteString(heading + "\x00"); row.Cells[i] == table.NotScalar {
			kind.WriteString(table.NotScalar)
		}
	}
	if s.layout = s.layouts[kind.String()]; s.layout != nil {
		return nil
	}
	if s.layouts == nil || len(s.layouts) == maxLayouts {
		s.layouts = map[string]*layout{}
	}
	l := s.newLayout(row)
	s.layouts[kind.String()] = l
	return s.use(l)
}

// explainNoHeader names the missing column, if any line has some of the required headings.
func (s *records) explainNoHeader(e *table.NoHeaderError) error {
	if s.Roster {
		return fmt.Errorf("no header with a member column: the file starts %s; name the column with --column member=HEADING, "+
			"or give a file without a header one, as in --header member,key_id", input.Quote(e.Lines[0]))
	}
	for i, line := range e.Lines {
		for _, cells := range e.Cells[i] {
			switch l := s.asHeader(cells); {
			case l.has(fieldOp) || l.shape == shapeStays:
				return fmt.Errorf("the header %s has no member column: add one, or name it with --column member=HEADING", input.Quote(line))
			case l.has(fieldMember):
				return fmt.Errorf("the header %s has no op column: name it with --column op=HEADING, or the dates of each stay with "+
					"--column start=HEADING and --column end=HEADING; a list of today's members is for 'keygrove sync'", input.Quote(line))
			}
		}
	}
	return fmt.Errorf("no header with the columns op and member: the file starts %s; see --column, --header and --separator", input.Quote(e.Lines[0]))
}
