package trace

import (
	"errors"
	"fmt"
	"time"

	"github.com/keygrove/keygrove/internal/tracefile/dates"
	"github.com/keygrove/keygrove/internal/tracefile/input"
)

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
