package query

import (
	"fmt"
	"time"
)

// A Period is a way to cut time into calendar spans, in UTC.
type Period string

// The periods. Weeks are those of ISO 8601.
const (
	All   Period = "all"
	Year  Period = "year"
	Month Period = "month"
	Week  Period = "week"
	Day   Period = "day"
	Hour  Period = "hour"
)

// Periods returns every Period, the longest first.
func Periods() []Period { return []Period{All, Year, Month, Week, Day, Hour} }

// label names the span that holds t. Labels sort in order of time.
func (p Period) label(t time.Time) string {
	switch t = t.UTC(); p {
	case Year:
		return t.Format("2006")
	case Month:
		return t.Format("2006-01")
	case Week:
		year, week := t.ISOWeek()
		return fmt.Sprintf("%04d-W%02d", year, week)
	case Day:
		return t.Format(time.DateOnly)
	case Hour:
		return t.Format("2006-01-02T15:00Z")
	}
	return ""
}
