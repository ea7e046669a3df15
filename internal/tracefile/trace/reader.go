// Package trace reads and writes files of membership traffic: CSV, TSV and JSON,
// as people and programs really export them.
//
// A file is streamed. Ambiguous input is an error, which names the line and the flag that
// resolves it. An assumption is reported as a note. A row that is an invalid event is
// yielded with the rejection that a coordinator would give it. Some errors show only
// after the last row, so do not act on any row before then.
//
// The work is divided among packages: input decodes the bytes, table finds the cells,
// dates parses times, and doubt checks the unread columns. This one gives rows their meaning.
package trace

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/doubt"
	"github.com/keygrove/keygrove/internal/tracefile/input"
	"github.com/keygrove/keygrove/internal/tracefile/table"
)

// DefaultGroup holds the rows of a file that names no group, unless [Options] name one.
const DefaultGroup = "default"

// A Row is one event of a file.
type Row struct {
	Line int       // where the row starts, from 1
	Time time.Time // zero if the row has none
	events.Message
}

// A Reader reads one file.
type Reader struct {
	name    string
	file    io.Reader
	close   func() error
	options Options
	notes   input.Notes

	now    time.Time
	doubts doubt.List

	source           *records
	ahead            []record // read while looking for the order of dates
	aheadErr         error    // that ended the reading ahead
	stays            openStays
	usable           bool // some row is a valid event, or a valid row of a roster
	invalid          Findings
	groups           map[string]bool // that a roster names
	usedDefaultGroup bool
	firstSkipped     string // the first group that was skipped, quoted
	buffer           []byte
	spellings        map[string]string // of groups, by their lower case
}

// Open opens a file by its path, or reads stdin if the path is "-".
func Open(path string, stdin io.Reader, o Options) (*Reader, error) {
	if path == "-" {
		return NewReader("standard input", stdin, o), nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	r := NewReader(path, file, o)
	r.close = file.Close
	return r, nil
}

// NewReader reads from file, and calls it name in errors.
func NewReader(name string, file io.Reader, o Options) *Reader {
	return &Reader{
		name: name, file: file, options: o, now: cmp.Or(o.asOf, time.Now()), doubts: doubt.List{Group: o.Group},
		stays: openStays{}, groups: map[string]bool{},
		close: func() error { return nil }, spellings: map[string]string{},
	}
}

// Close closes what Open opened.
func (r *Reader) Close() error { return r.close() }

// Name returns what errors call the file.
func (r *Reader) Name() string { return r.name }

// Group returns the group that [Options] selected, if any.
func (r *Reader) Group() string { return r.options.Group }

// Order returns the order that the options chose, if any.
func (r *Reader) Order() Order { return r.options.effectiveOrder() }

// Metadata returns what the file holds besides its rows, once those have been read.
func (r *Reader) Metadata() *table.Metadata {
	if r.source == nil || r.source.table == nil {
		return &table.Metadata{}
	}
	return r.source.table.Metadata()
}

// Notes returns what has been assumed or skipped so far. Show them to the user.
func (r *Reader) Notes() []string { return r.notes.List }

// UsedDefaultGroup reports whether any row so far named no group, and was put in [DefaultGroup].
func (r *Reader) UsedDefaultGroup() bool { return r.usedDefaultGroup }

// ErrNoRows is returned for a file that has neither a valid nor an invalid row.
var ErrNoRows = errors.New("has no events")

// ErrNoGroup is for a file that names no group, when no flag does either.
var ErrNoGroup = errors.New("does not say which group its rows are for: give --group, or add a group column")

// errStopped ends the reading when the caller wants no more rows.
var errStopped = errors.New("stopped")

// Rows yields the file's rows. An error ends them. Range over it only once.
func (r *Reader) Rows() iter.Seq2[Row, error] {
	return func(yield func(Row, error) bool) {
		err := r.read(func(rec *record) error {
			if row, changes := r.row(rec); changes && !yield(row, nil) {
				return errStopped
			}
			return nil
		})
		if err == nil {
			err = r.finish()
		} else if !errors.Is(err, errStopped) {
			err = fmt.Errorf("%s: %w", r.name, errors.Join(err, r.doubts.Err()))
		}
		if err != nil && !errors.Is(err, errStopped) {
			yield(Row{}, err)
		}
	}
}

// row parses a record, and reports whether it is to be yielded.
func (r *Reader) row(rec *record) (Row, bool) {
	row := Row{Line: rec.line, Time: rec.time, Message: r.message(rec)}
	if row.Rejection != nil {
		if rec.shape == shapeStays && rec.text[fieldOp] == string(events.OpLeave) {
			return row, false // its join was invalid too
		}
		r.invalid.CountInvalid(&row)
		return row, true
	}
	r.usable = true
	switch rec.shape {
	case shapeStays:
		return row, r.stays.changes(&row.Message)
	case shapeEvents:
		r.doubts.CheckHistory(rec.doubtRow(), r.Order() != AsInFile && r.Order() != LastToFirst)
	case shapeRoster:
		r.sawGroup(row.Group)
	}
	return row, true
}

func (r *Reader) sawGroup(group string) {
	if r.options.Roster && events.CheckGroup(group) == nil {
		r.groups[group] = true
	}
}

// RosterGroups returns the groups that a roster names, even if all their members have left.
func (r *Reader) RosterGroups() []string { return slices.Sorted(maps.Keys(r.groups)) }

// finish returns the errors that only the whole file shows.
func (r *Reader) finish() error {
	r.source.finish()
	doubts := r.doubts.Err()
	switch invalid := r.invalid.Sentences("line"); {
	case !r.usable && len(invalid) > 0:
		return fmt.Errorf("%s has no usable row:\n%w", r.name, errors.Join(errors.New(strings.Join(invalid, "\n")), doubts))
	case doubts != nil:
		return fmt.Errorf("%s: %w", r.name, doubts)
	case r.usable:
		return nil
	case r.firstSkipped != "":
		return fmt.Errorf("%s %w for group %s: its first group is %s", r.name, ErrNoRows, r.options.Group, r.firstSkipped)
	case r.options.where != nil || r.options.ops != nil:
		return fmt.Errorf("%s %w that --where and --map-op let through", r.name, ErrNoRows)
	}
	return fmt.Errorf("%s %w", r.name, ErrNoRows)
}
