package trace

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata" // --timezone must work on hosts that have no zone database

	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"

	"github.com/keygrove/keygrove/internal/tracefile/dates"
	"github.com/keygrove/keygrove/internal/tracefile/input"
)

// Options settle what a file leaves open. The zero value suits most files.
type Options struct {
	// Group selects one group. In a file that names no groups, it names them all.
	Group string
	// NoGuessing refuses a file that is not Unicode and has no stated encoding,
	// where otherwise Windows-1252 is assumed and a note says so.
	NoGuessing bool

	bytes     input.Options
	calendar  dates.Calendar
	separator byte
	columns   map[field]string // the heading to use; empty to ignore the field
}

// AddFlags adds a flag for every option but Group and NoGuessing, which are the
// command's to set.
func (o *Options) AddFlags(flags *pflag.FlagSet) {
	flags.Func("encoding", "`NAME` of the file's encoding if it is not Unicode, such as windows-1250", o.setEncoding)
	flags.Func("separator", "`CHARACTER` between the file's cells, or \"tab\" (default: from the header)", o.setSeparator)
	flags.Func("column", "read a field from another column, as `FIELD=HEADING`; FIELD= ignores it (repeatable)", o.setColumn)
	flags.Func("date-order", "`ORDER` of a date such as 01/02/2024: dmy, mdy or ymd",
		oneOf(&o.calendar.Order, dates.DayFirst, dates.MonthFirst, dates.YearFirst))
	flags.Func("time-format", "`UNIT` of times that are plain numbers: s, ms, us, ns or excel; or ignore, to skip all times",
		oneOf(&o.calendar.Unit, dates.Seconds, dates.Milliseconds, dates.Microseconds, dates.Nanoseconds, dates.ExcelDays, dates.Ignore))
	flags.Func("timezone", "`ZONE` of times that state none, such as Europe/Berlin (default UTC)", o.setZone)
	flags.Func("max-size", "most that the file may unpack to, as a `SIZE` such as 20GiB (default 4GiB)", o.setMaxSize)
}

func oneOf[T ~string](target *T, choices ...T) func(string) error {
	return func(s string) error {
		if *target = T(strings.ToLower(s)); !slices.Contains(choices, *target) {
			return fmt.Errorf("choose from %v", choices)
		}
		return nil
	}
}

func (o *Options) setEncoding(name string) error {
	if o.bytes.Encoding, _ = htmlindex.Get(name); o.bytes.Encoding == nil {
		o.bytes.Encoding, _ = ianaindex.IANA.Encoding(name)
	}
	if o.bytes.Encoding == nil {
		return errors.New("unknown encoding: try a name such as windows-1252, shift_jis or utf-16le")
	}
	return nil
}

func (o *Options) setSeparator(s string) error {
	if s == "tab" || s == `\t` {
		s = "\t"
	}
	if len(s) != 1 || s == `"` || s[0] > '~' {
		return errors.New(`give one ASCII character other than a quote, or "tab"`)
	}
	o.separator = s[0]
	return nil
}

func (o *Options) setColumn(s string) error {
	name, heading, ok := strings.Cut(s, "=")
	i := slices.Index(fieldNames[:], strings.ToLower(name))
	if !ok || i < 0 {
		return fmt.Errorf("give FIELD=HEADING, with a field from %v", fieldNames)
	}
	if o.columns == nil {
		o.columns = map[field]string{}
	}
	o.columns[field(i)] = heading
	return nil
}

func (o *Options) setZone(name string) (err error) {
	o.calendar.Zone, err = time.LoadLocation(name)
	return err
}

var sizeUnits = map[string]int64{
	"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
}

func (o *Options) setMaxSize(s string) error {
	unit := strings.TrimLeft(s, "0123456789")
	n, err := strconv.ParseInt(strings.TrimSuffix(s, unit), 10, 64)
	scale := sizeUnits[strings.ToLower(strings.TrimSpace(unit))]
	if o.bytes.MaxSize = n * scale; err != nil || o.bytes.MaxSize <= 0 || o.bytes.MaxSize/scale != n {
		return errors.New("give a size such as 500MiB or 20GiB")
	}
	return nil
}
