package dates

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/keygrove/keygrove/internal/tracefile/input"
)

// An Order says how to read a date of three numbers.
type Order string

// The orders, as --date-order spells them.
const (
	DayFirst   Order = "dmy"
	MonthFirst Order = "mdy"
	YearFirst  Order = "ymd"
)

// Words describes the order in a message.
func (o Order) Words() string {
	return map[Order]string{DayFirst: "day first", MonthFirst: "month first", YearFirst: "year first"}[o]
}

var (
	errNotATime    = errors.New("is not a time that can be read: write it as 2024-03-01T09:30:00Z, or give --time-format ignore")
	errUnknownZone = errors.New("has a zone whose offset is not certain: name the zone with --timezone, such as America/Chicago")
	// ErrOrderUnknown is for a date such as 01/02/2024, while no order is set.
	ErrOrderUnknown = errors.New("could have the day or the month first: give --date-order dmy or --date-order mdy")
)

var (
	// clockPattern matches a time of day, with the zone after it, in upper case.
	clockPattern = input.NewPattern(`(?:^|[T\s,:_]|\sAT\s)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?` +
		`\s*(?:([AP])\.?M\.?)?\s*([A-Z]{1,5})?\s*([+-]\d\d?(?::?\d\d)?)?(?:\s+[A-Z]{3,5}$|\s*[(\[].*[)\]]$)?`)
	compactPattern = input.NewPattern(`^(\d{4})(\d\d)(\d\d)[T _]?(\d\d)(\d\d)(\d\d)`)
	dottedClock    = input.NewPattern(`([ T]\d{1,2})\.(\d\d)\.(\d\d)$`)
	yearThenZone   = input.NewPattern(`(:\d\d) (\d{4}) ([+-]\d{4})$`) // as git writes it
	datePart       = input.NewPattern(`\d+|\pL+`)
)

// zoneHours holds the abbreviations that have one common meaning.
var zoneHours = map[string]int{
	"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9,
	"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}

// IsTimeOfDay reports whether text is empty or starts with a clock, and so needs a date.
func IsTimeOfDay(text string) bool {
	i := strings.IndexByte(text, ':')
	return text == "" || i == 1 || i == 2
}

// parseDateTime reads a date with an optional time of day.
func parseDateTime(text string, order Order, zone *time.Location) (time.Time, error) {
	text = compactPattern().ReplaceAllString(strings.ToUpper(text), "$1-$2-$3 $4:$5:$6")
	text = dottedClock().ReplaceAllString(text, "$1:$2:$3")
	text = yearThenZone().ReplaceAllString(text, "$1 $3 $2")
	clock := make([]string, clockPattern().NumSubexp()+1)
	if match := clockPattern().FindStringSubmatch(text); match != nil {
		clock, text = match, strings.Replace(text, match[0], " ", 1)
	}
	hour, minute, second := atoi(clock[1]), atoi(clock[2]), atoi(clock[3])
	nanos := atoi((clock[4] + "000000000")[:9])
	half, zoneName, offset := clock[5], clock[6], clock[7]
	if hour > 23 || minute > 59 || second > 60 || (half != "" && hour > 12) {
		return time.Time{}, errNotATime
	}
	if half != "" {
		hour %= 12
	}
	if half == "P" {
		hour += 12
	}

	year, month, day, err := parseDate(text, order)
	if err != nil {
		return time.Time{}, err
	}
	if hours, known := zoneHours[zoneName]; offset != "" {
		zone = time.FixedZone(zoneName, offsetSeconds(offset))
	} else if known {
		zone = time.FixedZone(zoneName, hours*3600)
	}
	t := time.Date(year, time.Month(month), day, hour, minute, second, nanos, zone)
	if name, _ := t.Zone(); zoneName != "" && name != zoneName {
		return time.Time{}, errUnknownZone
	}
	return t, nil
}

// offsetSeconds reads +5, +05, +0530 and +05:30.
func offsetSeconds(offset string) int {
	n := atoi(strings.ReplaceAll(offset, ":", ""))
	if len(offset) <= len("+05") {
		return n * 3600
	}
	return n/100*3600 + n%100*60
}

func parseDate(text string, order Order) (year, month, day int, err error) {
	var numbers []string
	for _, part := range datePart().FindAllString(text, -1) {
		switch {
		case part[0] >= '0' && part[0] <= '9':
			numbers = append(numbers, part)
		case month == 0 && monthNumber(part) > 0:
			month = monthNumber(part)
		case !isDateFiller(part):
			return 0, 0, 0, errNotATime
		}
	}
	if len(numbers) == 1 && len(numbers[0]) == len("20240301") {
		numbers = []string{numbers[0][:4], numbers[0][4:6], numbers[0][6:]}
	}
	if named := min(month, 1); len(numbers)+named != 3 {
		return 0, 0, 0, errNotATime
	}

	first, second, yearText := atoi(numbers[0]), atoi(numbers[1]), numbers[len(numbers)-1]
	startsWithYear := len(numbers[0]) == 4 || (order == YearFirst && len(yearText) != 4)
	switch {
	case startsWithYear && month > 0:
		yearText, day = numbers[0], second
	case startsWithYear:
		yearText, month, day = numbers[0], second, atoi(numbers[2])
	case month > 0:
		day = first
	case order == DayFirst, order != MonthFirst && first == second:
		day, month = first, second
	case order == MonthFirst:
		month, day = first, second
	default:
		return 0, 0, 0, ErrOrderUnknown
	}

	year = atoi(yearText)
	if len(yearText) == 2 {
		year = 1969 + (year+31)%100 // as POSIX has it: 69 is 1969, and 68 is 2068
	} else if len(yearText) != 4 {
		return 0, 0, 0, errNotATime
	}
	if _, m, d := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC).Date(); int(m) != month || d != day {
		return 0, 0, 0, errNotATime
	}
	return year, month, day, nil
}

func monthNumber(word string) int {
	for m := time.January; m <= time.December; m++ {
		if abbreviates(word, m.String()) {
			return int(m)
		}
	}
	return 0
}

// isDateFiller reports whether a word adds nothing to a date, as in "Friday the 1st of".
func isDateFiller(word string) bool {
	for d := time.Sunday; d <= time.Saturday; d++ {
		if abbreviates(word, d.String()) {
			return true
		}
	}
	return slices.Contains([]string{"ST", "ND", "RD", "TH", "OF", "THE", "AT", "年", "月", "日"}, word)
}

func abbreviates(word, name string) bool {
	return len(word) >= 3 && len(word) <= len(name) && strings.EqualFold(word, name[:len(word)])
}

// atoi is for text that a pattern has matched as digits, or left empty.
func atoi(s string) int {
	n, _ := strconv.Atoi(s)
	return n
}
