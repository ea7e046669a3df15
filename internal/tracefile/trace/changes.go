package trace

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/dates"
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

// maxLookahead is how many bytes are held while looking for a date that shows the order.
const maxLookahead = 32 << 20

func (r *Reader) nextRecord() (record, error) {
	if len(r.ahead) == 0 && r.aheadErr != nil {
		return record{}, r.aheadErr
	} else if len(r.ahead) == 0 {
		return r.source.next()
	}
	rec := r.ahead[0]
	if r.ahead = r.ahead[1:]; len(r.ahead) == 0 {
		r.ahead = nil
	}
	return rec, nil
}

func (r *Reader) readTime(rec *record, f field) (time.Time, error) {
	t, err := r.options.calendar.Parse(rec.text[f])
	if errors.Is(err, dates.ErrOrderUnknown) {
		if r.options.calendar.Order = r.findDateOrder(*rec, rec.text[f]); r.options.calendar.Order != "" {
			t, err = r.options.calendar.Parse(rec.text[f])
		}
	}
	if err != nil {
		return t, input.LineError(rec.line, fmt.Errorf("%s %w", input.Quote(rec.text[f]), err))
	}
	return t, nil
}

// findDateOrder reads ahead, within bounds, for a date that fits only one order.
func (r *Reader) findDateOrder(first record, date string) dates.Order {
	for rec, held := first, 0; held < maxLookahead; held += rec.size() {
		for _, text := range []string{rec.text[fieldTime], rec.text[fieldStart], rec.text[fieldEnd]} {
			if order := dates.OrderShownBy(text); order != "" {
				r.notes.Once("dates are read %s, as %s on line %d shows", order.Words(), input.Quote(text), rec.line)
				return order
			}
		}
		var err error
		if rec, err = r.source.next(); err != nil {
			r.aheadErr = err
			break
		}
		r.ahead = append(r.ahead, rec)
	}
	if dates.IsDotted(date) {
		r.notes.Add("dates with dots are read day first; --date-order gives another order")
		return dates.DayFirst
	}
	return ""
}
