package trace

import (
	"errors"
	"time"

	"github.com/keygrove/keygrove/internal/tracefile/dates"
	"github.com/keygrove/keygrove/internal/tracefile/input"
)

// maxLookahead is how many bytes are held while looking for a date that shows the order.
const maxLookahead = 32 << 20

func (r *Reader) nextRecord() (record, error) {
	if len(r.ahead) == 0 {
		return r.source.next()
	}
	rec := r.ahead[0]
	if r.ahead = r.ahead[1:]; len(r.ahead) == 0 {
		r.ahead = nil
	}
	return rec, nil
}

func (r *Reader) readTime(rec *record) (time.Time, error) {
	t, err := r.options.calendar.Parse(rec.text[fieldTime])
	if !errors.Is(err, dates.ErrOrderUnknown) {
		return t, err
	}
	if r.options.calendar.Order = r.findDateOrder(*rec); r.options.calendar.Order == "" {
		return t, err
	}
	return r.options.calendar.Parse(rec.text[fieldTime])
}

// findDateOrder reads ahead, within bounds, for a date that fits only one order.
func (r *Reader) findDateOrder(first record) dates.Order {
	for rec, held := first, 0; held < maxLookahead; held += rec.size() {
		if order := dates.OrderShownBy(rec.text[fieldTime]); order != "" {
			r.notes.Once("dates are read %s, as %s on line %d shows", order.Words(), input.Quote(rec.text[fieldTime]), rec.line)
			return order
		}
		var err error
		if rec, err = r.source.next(); err != nil {
			r.source = failedSource{err}
			break
		}
		r.ahead = append(r.ahead, rec)
	}
	if dates.IsDotted(first.text[fieldTime]) {
		r.notes.Add("dates with dots are read day first; --date-order gives another order")
		return dates.DayFirst
	}
	return ""
}

// A failedSource repeats an error that was met while reading ahead.
type failedSource struct{ err error }

func (s failedSource) next() (record, error) { return record{}, s.err }
