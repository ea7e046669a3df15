package trace

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"
)

// A timeFormat says what a time counts when it is a plain number.
type timeFormat string

const (
	seconds      timeFormat = "s"
	milliseconds timeFormat = "ms"
	microseconds timeFormat = "us"
	nanoseconds  timeFormat = "ns"
	excelDays    timeFormat = "excel"
	ignoreTimes  timeFormat = "ignore"
)

const digits = "0123456789"

var (
	unitsPerSecond = map[timeFormat]int64{seconds: 1, milliseconds: 1e3, microseconds: 1e6, nanoseconds: 1e9}
	numberPattern  = regexp.MustCompile(`^-?\d+([.,]\d+)?([eE]\+?\d+)?$`)
	dottedDate     = regexp.MustCompile(`^\d\d?\. ?\d\d?\.`)
	errExcelOrUnix = errors.New("could count a spreadsheet's days or seconds: give --time-format excel or --time-format s")
)

// A calendar reads the times of one file, and remembers what earlier rows settled.
type calendar struct {
	order     dateOrder
	format    timeFormat
	zone      *time.Location
	sawNumber bool
}

func newCalendar(o Options) calendar {
	return calendar{order: o.dateOrder, format: o.timeFormat, zone: cmp.Or(o.zone, time.UTC)}
}

// parse returns the zero time for a row that has none.
func (c *calendar) parse(text string) (time.Time, error) {
	if text = plain(text); text == "" || c.format == ignoreTimes {
		return time.Time{}, nil
	}
	if t, err := time.Parse(time.RFC3339, text); err == nil {
		return t, nil
	}
	if numberPattern.MatchString(text) {
		return c.parseNumber(text)
	}
	t, err := parseDateTime(text, c.order, c.zone)
	if errors.Is(err, errNotATime) && c.order != "" && c.order != yearFirst {
		if other := orderShownBy(text); other != "" {
			err = fmt.Errorf("has the %s, but dates are being read %s: see --date-order", other.words(), c.order.words())
		}
	}
	return t, err
}

// orderShownBy returns the only order, of the two with the year last, in which text is a date.
func orderShownBy(text string) dateOrder {
	_, notDayFirst := parseDateTime(plain(text), dayFirst, time.UTC)
	_, notMonthFirst := parseDateTime(plain(text), monthFirst, time.UTC)
	switch {
	case notDayFirst == nil && notMonthFirst != nil:
		return dayFirst
	case notDayFirst != nil && notMonthFirst == nil:
		return monthFirst
	}
	return ""
}

func (c *calendar) parseNumber(text string) (time.Time, error) {
	value, _ := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64) // too large is infinite, and refused below
	format, isFirst := c.format, !c.sawNumber
	c.sawNumber = true
	if format == "" {
		// As Unix times, 20240301 and 20240301093000 would be in 1970 and 2611.
		if len(text) == 8 || len(text) == 14 {
			if t, err := parseDateTime(text, yearFirst, c.zone); err == nil && t.Year() >= 1900 && t.Year() < 2200 {
				return t, nil
			}
		}
		// A spreadsheet's days from 1954 to 2119. Seconds that started lower pass through.
		if isFirst && value >= 20_000 && value < 80_000 {
			return time.Time{}, errExcelOrUnix
		}
		format = unitOf(value)
	}

	const secondsTo9999 = 253_402_300_799
	if format == excelDays {
		if value < 0 || value > secondsTo9999/86400 {
			return time.Time{}, errNotATime
		}
		days, part := math.Modf(value)
		millis := int(math.Round(part * 86400e3))
		return time.Date(1899, time.December, 30+int(days), 0, 0, millis/1e3, millis%1e3*1e6, c.zone), nil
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
func unitOf(value float64) timeFormat {
	switch value = math.Abs(value); {
	case value < 1e11:
		return seconds
	case value < 1e14:
		return milliseconds
	case value < 1e17:
		return microseconds
	}
	return nanoseconds
}

// plain drops the spaces around a keyword, number or date, and turns full-width
// letters and unusual spaces into ASCII. It is never used on a name.
func plain(text string) string {
	if !isASCII(text) {
		text = norm.NFKC.String(text)
	}
	return strings.TrimSpace(text)
}
