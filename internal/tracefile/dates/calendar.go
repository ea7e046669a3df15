// Package dates reads dates and times as people and programs write them.
package dates

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/keygrove/keygrove/internal/tracefile/input"
)

// A Unit says what a time counts when it is a plain number.
type Unit string

// The units, as --time-format spells them.
const (
	Seconds      Unit = "s"
	Milliseconds Unit = "ms"
	Microseconds Unit = "us"
	Nanoseconds  Unit = "ns"
	ExcelDays    Unit = "excel"
	Ignore       Unit = "ignore"
)

var (
	unitsPerSecond = map[Unit]int64{Seconds: 1, Milliseconds: 1e3, Microseconds: 1e6, Nanoseconds: 1e9}
	numberPattern  = input.NewPattern(`^-?\d+([.,]\d+)?([eE]\+?\d+)?$`)
	dottedDate     = input.NewPattern(`^\d\d?\. ?\d\d?\.`)
	errExcelOrUnix = errors.New("could count a spreadsheet's days or seconds: give --time-format excel or --time-format s")
)

// A Calendar reads the times of one file. Zero fields are worked out from each time.
type Calendar struct {
	Order     Order
	Unit      Unit
	Zone      *time.Location // of times that state none; nil for UTC
	sawNumber bool
}

// Parse returns the zero time for empty text.
func (c *Calendar) Parse(text string) (time.Time, error) {
	c.Zone = cmp.Or(c.Zone, time.UTC)
	if text = input.Plain(text); text == "" || c.Unit == Ignore {
		return time.Time{}, nil
	}
	if strings.Contains(text, "T") {
		if t, err := time.Parse(time.RFC3339, text); err == nil {
			return t, nil
		}
	} else if strings.Trim(text, "0123456789") == "" || numberPattern.MatchString(text) {
		return c.parseNumber(text)
	}
	t, err := parseDateTime(text, c.Order, c.Zone)
	if errors.Is(err, errNotATime) && c.Order != "" && c.Order != YearFirst {
		if other := OrderShownBy(text); other != "" {
			err = fmt.Errorf("has the %s, but dates are being read %s: see --date-order", other.Words(), c.Order.Words())
		}
	}
	return t, err
}

// OrderShownBy returns the only order, of the two with the year last, in which text is a date.
func OrderShownBy(text string) Order {
	if text == "" {
		return ""
	}
	_, notDayFirst := parseDateTime(input.Plain(text), DayFirst, time.UTC)
	_, notMonthFirst := parseDateTime(input.Plain(text), MonthFirst, time.UTC)
	switch {
	case notDayFirst == nil && notMonthFirst != nil:
		return DayFirst
	case notDayFirst != nil && notMonthFirst == nil:
		return MonthFirst
	}
	return ""
}

func (c *Calendar) parseNumber(text string) (time.Time, error) {
	value, _ := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64) // too large is infinite, and refused below
	format, isFirst := c.Unit, !c.sawNumber
	c.sawNumber = true
	if format == "" {
		// As Unix times, 20240301 and 20240301093000 would be in 1970 and 2611.
		if len(text) == 8 || len(text) == 14 {
			if t, err := parseDateTime(text, YearFirst, c.Zone); err == nil && t.Year() >= 1900 && t.Year() < 2200 {
				return t, nil
			}
		}
		// These could be a spreadsheet's days from 1954 to 2119. After a lower first number, they are seconds.
		if isFirst && value >= 20_000 && value < 80_000 {
			return time.Time{}, errExcelOrUnix
		}
		format = unitOf(value)
	}

	const secondsTo9999 = 253_402_300_799
	if format == ExcelDays {
		if value < 0 || value > secondsTo9999/86400 {
			return time.Time{}, errNotATime
		}
		days, part := math.Modf(value)
		millis := int(math.Round(part * 86400e3))
		return time.Date(1899, time.December, 30+int(days), 0, 0, millis/1e3, millis%1e3*1e6, c.Zone), nil
	}
	perSecond := unitsPerSecond[format]
	if math.Abs(value)/float64(perSecond) > secondsTo9999 {
		return time.Time{}, errNotATime
	}
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return time.Unix(n/perSecond, n%perSecond*(1e9/perSecond)).UTC(), nil
	}
	return time.UnixMicro(int64(math.Round(value * 1e6 / float64(perSecond)))).UTC(), nil
}

// unitOf picks the unit in which a Unix time falls before the year 5138.
func unitOf(value float64) Unit {
	switch value = math.Abs(value); {
	case value < 1e11:
		return Seconds
	case value < 1e14:
		return Milliseconds
	case value < 1e17:
		return Microseconds
	}
	return Nanoseconds
}

// IsDotted reports whether a date starts as 01.02. does, which puts the day first by custom.
func IsDotted(text string) bool { return dottedDate.MatchString(input.Plain(text)) }
