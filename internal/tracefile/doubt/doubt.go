// Package doubt finds signs, in the columns of a file that are not read, that reading
// only the others would admit the wrong member. Each doubt names the flag that settles it.
//
// A column is doubted for the values that it has, and not for its heading alone: a column
// of results that all say "success" changes nothing.
package doubt

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/input"
)

// maxDoubts bounds an error's length, and maxWatched the columns that are remembered.
const (
	maxDoubts  = 10
	maxWatched = 10_000
)

// A Row is a change that is about to be used.
type Row struct {
	Line          int
	Time          time.Time
	Group, Member string
	Op            events.Op
	Unread        Cells
}

// Cells are a row's text in the columns that are not read.
type Cells struct {
	Columns *Columns
	Text    []string
}

func (c Cells) under(heading string) string {
	if c.Columns != nil {
		if i := slices.IndexFunc(c.Columns.list, func(col column) bool { return col.heading == heading }); i >= 0 {
			return c.Text[i]
		}
	}
	return ""
}

// A List gathers the doubts about one file.
type List struct {
	// Group is the group that the command was given, if any.
	Group string
	// TiesReversed says that rows of one time come in the reverse of the file's order.
	TiesReversed bool

	about, texts []string
	columns      map[string]*evidence
	history
}

// evidence is what a column has held so far.
type evidence struct {
	first                 map[events.Op]string
	inGroup, outOfGroup   int // the first line on which it did, and did not, name List.Group
	explains, contradicts int // double joins
	mayBeMember           bool
	doubleJoin            int // the line of the first that it explains
}

func (l *List) evidence(heading string) *evidence {
	e := l.columns[heading]
	if e == nil {
		if l.columns == nil || len(l.columns) == maxWatched {
			l.columns = map[string]*evidence{}
		}
		e = &evidence{first: map[events.Op]string{}}
		l.columns[heading] = e
	}
	return e
}

// Add adds a doubt, unless the list has it.
func (l *List) Add(text string) { l.AddOnce(text, text) }

// AddOnce keeps only the first doubt about something.
func (l *List) AddOnce(about, text string) {
	if len(l.about) < maxDoubts && !slices.Contains(l.about, about) {
		l.about, l.texts = append(l.about, about), append(l.texts, text)
	}
}

// addColumn adds a doubt about a column. The remedy has %s for its heading.
func (l *List) addColumn(heading, cause, remedy string) {
	flag := strings.ReplaceAll(remedy, "%s", heading)
	name, value, _ := strings.Cut(flag, " ")
	l.AddOnce("column "+heading, fmt.Sprintf("column %s is not read, but %s: give %s %s, or --ignore %s",
		input.Quote(heading), cause, name, shellWord(value), shellWord(heading)))
}

var needsNoQuotes = regexp.MustCompile(`^[\w@=.,:/+-]+$`)

// shellWord quotes text for a shell, and keeps it safe for a terminal.
func shellWord(text string) string {
	if quoted := input.Quote(text); quoted != `"`+text+`"` || strings.Contains(text, "'") {
		return quoted
	} else if needsNoQuotes.MatchString(text) {
		return text
	}
	return "'" + text + "'"
}

// Err returns the doubts, one to a line, or nil if there are none.
func (l *List) Err() error {
	l.judgeDoubleJoins()
	if len(l.texts) == 0 {
		return nil
	}
	return errors.New(strings.Join(l.texts, "\n"))
}
