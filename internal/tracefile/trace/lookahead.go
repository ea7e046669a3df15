package trace

import (
	"errors"
	"time"
)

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
	t, err := r.calendar.parse(rec.text[fieldTime])
	if !errors.Is(err, errOrderOpen) {
		return t, err
	}
	if r.calendar.order = r.findDateOrder(*rec); r.calendar.order == "" {
		return t, err
	}
	return r.calendar.parse(rec.text[fieldTime])
}

// findDateOrder reads ahead, within bounds, for a date that fits only one order.
func (r *Reader) findDateOrder(first record) dateOrder {
	for rec, held := first, 0; held < maxLookahead; held += rec.size() {
		if order := orderShownBy(rec.text[fieldTime]); order != "" {
			r.notes.once("dates are read %s, as %s on line %d shows", order.words(), quote(rec.text[fieldTime]), rec.line)
			return order
		}
		var err error
		if rec, err = r.source.next(); err != nil {
			r.source = failedSource{err}
			break
		}
		r.ahead = append(r.ahead, rec)
	}
	if dottedDate.MatchString(plain(first.text[fieldTime])) {
		r.notes.add("dates with dots are read day first; --date-order gives another order")
		return dayFirst
	}
	return ""
}

// A failedSource repeats an error that was met while reading ahead.
type failedSource struct{ err error }

func (s failedSource) next() (record, error) { return record{}, s.err }
