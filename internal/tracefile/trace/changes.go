package trace

import (
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/doubt"
	"github.com/keygrove/keygrove/internal/tracefile/input"
)

// read calls use with the file's changes, in the order in which they are to be applied.
func (r *Reader) read(use func(*record) error) error {
	r.options.bytes.NoGuessing = r.options.NoGuessing
	lines, err := input.Open(r.file, r.options.bytes, &r.notes)
	if err != nil {
		return err
	}
	r.source = &records{Options: &r.options, notes: &r.notes, doubts: &r.doubts}
	if err := r.source.open(lines); err != nil {
		return err
	}
	sorter, order := newSorter(r.Order()), r.Order()
	defer sorter.runs.Close()
	for changes := []record(nil); ; {
		if changes, err = r.nextChanges(changes[:0]); errors.Is(err, io.EOF) {
			return r.useSorted(sorter, use)
		} else if err != nil {
			return err
		}
		for i := range changes {
			rec, take := &changes[i], use
			if rec.shape == shapeStays {
				sorter.order, take = ByTime, sorter.add
			} else if rec.shape == shapeEvents && (order == ByTime || order == LastToFirst) {
				take = sorter.add
			}
			if err := take(rec); err != nil {
				return err
			}
		}
	}
}

func (r *Reader) useSorted(s *sorter, use func(*record) error) error {
	if r.options.order == ByTime && s.hasValid && s.times.previous.IsZero() {
		return errNoTimesToSort
	}
	for rec, err := range s.records() {
		if r.doubts.TiesReversed = s.reversed; err == nil {
			err = use(&rec)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// nextChanges reads one record, and appends the changes that it makes to the selected group.
func (r *Reader) nextChanges(into []record) ([]record, error) {
	rec, err := r.nextRecord()
	if err != nil {
		return nil, err
	}
	if rec.problem == "" && input.IsBlank(rec.text[fieldOp]) && input.IsBlank(rec.text[fieldMember]) && rec.shape == shapeEvents {
		r.notes.Once("rows with neither op nor member are skipped, first on line %d", rec.line)
		return into, nil
	}
	r.dropNulls(&rec)
	if rec.problem != "" {
		return append(into, rec), nil // it might belong to the selected group
	}
	if rec.time, err = r.readTime(&rec, fieldTime); err != nil {
		return nil, err
	}
	group, err := r.options.groups.find(rec.text[fieldGroup])
	if err != nil {
		return nil, input.LineError(rec.line, err)
	}
	if !rec.hasGroup {
		group, r.usedDefaultGroup = cmp.Or(r.options.Group, DefaultGroup), r.options.Group == ""
	}
	switch rec.text[fieldGroup] = group; {
	case r.options.Group != "" && group != r.options.Group && group != "":
		r.noteSkippedGroup(group, rec.line)
		return into, nil
	case rec.shape != shapeEvents:
		return r.stayChanges(rec, into)
	case !r.options.asOf.IsZero() && rec.time.After(r.now):
		r.notes.Once("rows dated after --as-of are left out, first on line %d", rec.line)
		return into, nil
	case r.options.NoGuessing && rec.text[fieldOp] == string(events.OpJoin) && rec.time.Sub(r.now) > maxZoneError:
		r.doubts.AddOnce("future", fmt.Sprintf("line %d is a join dated %s, which has not happened yet: leave such rows out with --as-of now, "+
			"or give --time-format ignore", rec.line, input.Quote(rec.text[fieldTime])))
	}
	r.checkUnread(&rec)
	return append(into, rec), nil
}

func (rec *record) doubtRow() doubt.Row {
	return doubt.Row{
		Line: rec.line, Time: rec.time, Group: rec.text[fieldGroup], Member: rec.text[fieldMember],
		Op: events.Op(rec.text[fieldOp]), Unread: rec.unread,
	}
}

// checkUnread checks a record's unread cells, unless it has no valid operation.
func (r *Reader) checkUnread(rec *record) {
	if rec.unread.Columns != nil && opWords[rec.text[fieldOp]] != "" {
		r.doubts.CheckCells(rec.doubtRow())
	}
}
