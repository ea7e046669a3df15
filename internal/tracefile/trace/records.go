package trace

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/doubt"
	"github.com/keygrove/keygrove/internal/tracefile/input"
	"github.com/keygrove/keygrove/internal/tracefile/table"
)

// maxLayouts bounds the layouts kept for the kinds of object in a JSON file.
const maxLayouts = 1000

// records reads the rows that the flags choose from a table, by field.
type records struct {
	*Options
	table  table.Source
	notes  *input.Notes
	doubts *doubt.List

	layout   *layout
	layouts  map[string]*layout // of JSON objects, by their keys
	first    *layout            // of the first row that was chosen
	queue    []record           // the rest of a row that names several members or groups
	hasGroup bool               // some JSON object so far named a group
	hasEnd   bool
	skipped  []string // the first words that --map-op skipped, quoted
}

func (s *records) next() (record, error) {
	for len(s.queue) == 0 {
		row, err := s.table.Next()
		switch {
		case err != nil:
			return record{}, err
		case row.Cells == nil:
			err = s.readHeader(row)
		case row.JSON != "":
			err = cmp.Or(s.readKeys(row), s.readRow(&row))
		default:
			s.resolveTypeColumn(&row)
			err = s.readRow(&row)
		}
		if err != nil {
			return record{}, input.LineError(row.Line, err)
		}
	}
	r := s.queue[0]
	if len(s.queue) == 1 {
		s.queue = s.queue[:0]
	} else {
		s.queue = s.queue[1:]
	}
	return r, nil
}

// readRow queues a row's records, if the flags choose it.
func (s *records) readRow(row *table.Row) error {
	l, d := s.layout, &document{row: row}
	r := l.record(row)
	if r.problem == "" {
		chosen, err := s.selectRow(&r, d)
		if err != nil {
			r.problem = err.Error()
		} else if !chosen {
			return nil
		}
	}
	if i := l.column[fieldMember]; i >= 0 && i < len(row.Padded) && row.Padded[i] && row.Cells[i] != "" {
		s.notes.Once("spaces around a member's name are dropped, first on line %d; quotes would keep them", row.Line)
	}
	members, groups := s.values(&r, fieldMember, d), s.values(&r, fieldGroup, d)
	for f := fieldTime; f < fieldCount; f++ {
		s.fillSingle(&r, f, d)
	}
	if row.JSON != "" {
		s.checkObject(&r)
	}
	if r.problem != "" {
		s.queue = append(s.queue, r)
		return nil
	} else if len(members)*len(groups) > maxResults {
		return fmt.Errorf("the row names more than the limit of %d memberships", maxResults)
	}
	if s.first == nil {
		s.first = l
	}
	for _, r.text[fieldGroup] = range groups {
		for _, r.text[fieldMember] = range members {
			s.queue = append(s.queue, r)
		}
	}
	return nil
}

// selectRow applies --map-op and --where.
func (s *records) selectRow(r *record, d *document) (bool, error) {
	if r.shape == shapeEvents {
		s.fillSingle(r, fieldOp, d)
		switch op := s.ops.find(r.text[fieldOp]); op {
		case opSkip:
			if word := input.Quote(r.text[fieldOp]); len(s.skipped) <= maxListed && !slices.Contains(s.skipped, word) {
				s.skipped = append(s.skipped, word)
			}
			return false, nil
		case "":
		default:
			r.text[fieldOp] = string(op)
		}
	}
	for _, c := range s.where {
		if holds, err := c.holds(d); !holds {
			return false, err
		}
	}
	return true, nil
}

// values returns what a row has for a field. A query may find several, and so may a
// roster's list of groups.
func (s *records) values(r *record, f field, d *document) []string {
	l, text := s.layout, r.text[f]
	var results []any
	var err error
	isList := f == fieldGroup && l.shape != shapeEvents
	switch {
	case r.problem != "":
		return nil
	case l.queried[f]:
		results, err = s.columns[f].run(d)
	case isList && text == table.NotScalar:
		var ok bool
		if results, ok = d.get()[l.heading(f)].([]any); !ok {
			results = []any{d.get()}
		}
	case isList && input.Key(l.heading(f)) == "groups":
		return strings.FieldsFunc(text, func(c rune) bool { return strings.ContainsRune(",;|\n", c) })
	case text != table.NotScalar:
		return r.text[f : f+1 : f+1]
	default:
		results = []any{d.get()}
	}
	var texts []string
	for _, result := range results {
		if texts = append(texts, cellText(result)); texts[len(texts)-1] == table.NotScalar {
			err = fmt.Errorf("%s is an object or a list, not a single value: pick one with a jq query, as in --column %[1]s=.KEY.name", f)
		}
	}
	if err != nil {
		r.problem = err.Error()
	} else if len(texts) == 0 && l.shape == shapeEvents {
		return []string{""} // a change that names nobody is invalid, where an empty list in a roster is not
	}
	return texts
}

// fillSingle fills in a field that can have only one value.
func (s *records) fillSingle(r *record, f field, d *document) {
	if !s.layout.queried[f] && r.text[f] != table.NotScalar {
		return
	}
	if texts := s.values(r, f, d); len(texts) > 1 {
		r.problem = fmt.Sprintf("the query for the %s has %d results, and may have one", f, len(texts))
	} else {
		r.text[f] = cell(texts, 0)
	}
}

// checkObject makes for one JSON object the checks that a table gets once, at its header.
func (s *records) checkObject(r *record) {
	l := s.layout
	if r.hasGroup && !s.hasGroup && s.first != nil && l.shape != shapeEvents {
		s.doubts.Add(fmt.Sprintf("line %d names a group, and the rows above it do not: choose rows with --where, or give --column group=", r.line))
	}
	s.hasGroup, s.hasEnd = s.hasGroup || r.hasGroup, s.hasEnd || l.has(fieldEnd)
	r.hasGroup = s.hasGroup
	for f := range fieldCount {
		if why := l.ambiguous[f]; why != "" && l.shape == shapeEvents {
			r.problem = why
		} else if why != "" {
			s.doubts.Add(why)
		}
	}
	switch {
	case r.problem != "":
	case l.shape == shapeEvents && input.IsBlank(r.text[fieldOp]), l.shape == shapeStays && s.first != nil && s.first.shape != shapeStays:
		r.problem = "the object has no op: --column op=NAME reads it from another key, and --table KEY reads the rows in a list"
	case !l.has(fieldMember) && l.shape == shapeEvents && opWords[r.text[fieldOp]] == "":
		r.problem = "the object has no member, and its op " + input.Quote(r.text[fieldOp]) +
			" is unknown: see --column member=NAME, and --map-op WORD=join, WORD=leave or WORD=skip"
	case !l.has(fieldMember) && (l.shape != shapeEvents || r.text[fieldOp] == string(events.OpJoin) || r.text[fieldOp] == string(events.OpLeave)):
		r.problem = "the object has no member: --column member=NAME reads it from another key, and --table KEY reads the rows in a list"
	}
}

// finish adds the notes and doubts that depend on the whole file.
func (s *records) finish() {
	if len(s.skipped) > maxListed {
		s.skipped[maxListed] = "..."
	}
	if len(s.skipped) > 0 {
		s.notes.Once("rows with these words are skipped: %s", strings.Join(s.skipped, ", "))
	}
	if s.layouts != nil && s.first != nil && !s.hasEnd && (s.columns[fieldEnd].text != "" || s.first.shape == shapeStays && !s.hasColumnFlag(fieldEnd)) {
		s.doubts.Add("no object has an end: name its key with --column end=NAME, or give --column end= if nobody has left")
	}
}
