package trace

import (
	"cmp"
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

// Options say how to read a file. The zero value suits most files.
type Options struct {
	// Group selects one group. In a file that names no groups, it names them all.
	Group string
	// NoGuessing refuses a file that is not Unicode and has no stated encoding,
	// where otherwise Windows-1252 is assumed and a note says so.
	NoGuessing bool
	// Roster reads the file as a list of who is a member, and yields a join for each.
	Roster bool
	// DefaultOrder applies if --order is not given.
	DefaultOrder Order

	bytes     input.Options
	calendar  dates.Calendar
	separator byte
	header    []string
	table     string
	columns   map[field]selector // an empty selector ignores the field
	where     []condition
	ignored   []string
	ops       opMap
	groups    groupMap
	order     Order
	asOf      time.Time
}

// An Order is the order in which a file's rows are taken.
type Order string

// The orders, as --order spells them. With none, it is the file's, unless its times contradict that.
const (
	ByTime      Order = "time"
	AsInFile    Order = "file"
	LastToFirst Order = "reverse"
)

// AddFlags adds a flag for every option but the exported ones, which are the
// command's to set.
func (o *Options) AddFlags(flags *pflag.FlagSet) {
	flags.Func("encoding", "`NAME` of the file's encoding if it is not Unicode, such as windows-1250", o.setEncoding)
	flags.Func("separator", "`CHARACTER` between the file's cells, or \"tab\" (default: from the header)", o.setSeparator)
	flags.Func("header", "`HEADINGS` of a file that has no header, with commas between", o.setHeader)
	flags.StringVar(&o.table, "table", "", "which `TABLE` of several to read: its number or title, or the key of a JSON list")
	flags.Func("column", "read a field from another column, as `FIELD=HEADING` or FIELD=.jq.query; FIELD= ignores it (repeatable)", o.setColumn)
	flags.Func("where", "read only rows that meet a `CONDITION`: HEADING=VALUE, HEADING!=VALUE or a jq query (repeatable)", o.addCondition)
	flags.StringArrayVar(&o.ignored, "ignore", nil, "`HEADING` of a column that does not affect who is a member (repeatable)")
	flags.Func("map-op", "what one of the file's words means, as `WORD=OP` or WORD=skip; *=skip skips all other words (repeatable)", o.ops.add)
	flags.Func("map-group", "rename a group, as `NAME=GROUP`; \"auto\" makes a valid group of every other name (repeatable)", o.groups.add)
	flags.Func("order", "`ORDER` in which to take the rows: time, file or reverse", oneOf(&o.order, ByTime, AsInFile, LastToFirst))
	flags.Func("as-of", "leave out what is dated after this `TIME`, such as 2026-03-01 or now (default now, for start and end dates)", o.setAsOf)
	flags.Func("date-order", "`ORDER` of a date such as 01/02/2024: dmy, mdy or ymd",
		oneOf(&o.calendar.Order, dates.DayFirst, dates.MonthFirst, dates.YearFirst))
	flags.Func("time-format", "`UNIT` of times that are plain numbers: s, ms, us, ns or excel; or ignore, to skip all times",
		oneOf(&o.calendar.Unit, dates.Seconds, dates.Milliseconds, dates.Microseconds, dates.Nanoseconds, dates.ExcelDays, dates.Ignore))
	flags.Func("timezone", "`ZONE` of times that state none, such as Europe/Berlin (default UTC)", o.setZone)
	flags.Func("max-size", "most that the file may unpack to, as a `SIZE` such as 20GiB; 1GB is 10^9 bytes, and 1GiB 2^30 (default 4GiB)", o.setMaxSize)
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
		o.columns = map[field]selector{}
	}
	o.columns[field(i)] = newSelector(heading)
	return nil
}

func (o *Options) setHeader(s string) error {
	o.header = strings.Split(s, ",")
	return nil
}

func (o *Options) addCondition(s string) (err error) {
	o.where, err = addCondition(o.where, s)
	return err
}

func (o *Options) setAsOf(s string) (err error) {
	if o.asOf = time.Now(); s != "now" {
		o.asOf, err = new(dates.Calendar).Parse(s)
	}
	if err != nil || o.asOf.IsZero() {
		return errors.New("give now, or a time such as 2026-03-01 (UTC) or 2026-03-01T14:30:00+01:00")
	}
	return nil
}

// refersTo reports whether a flag names a column, which shows that the user knows of it.
func (o *Options) refersTo(heading string) bool {
	for _, s := range o.columns {
		if s.reads(heading) {
			return true
		}
	}
	return slices.ContainsFunc(o.where, func(c condition) bool { return c.reads(heading) }) ||
		slices.ContainsFunc(o.ignored, func(ignored string) bool { return sameHeading(heading, strings.TrimPrefix(ignored, ".")) })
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

func (o *Options) effectiveOrder() Order { return cmp.Or(o.order, o.DefaultOrder) }
