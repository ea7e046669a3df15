// Package doubt checks the columns of a file that are not read. A doubt is a sign in one
// of them that reading only the other columns would admit the wrong member, such as a
// result of "failure". It is an error, and names the flag that resolves it.
//
// A heading alone raises no doubt: a column of results that all say "success" is harmless.
package doubt

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/input"
)

// maxDoubts bounds an error's length, and maxColumns the columns that are remembered.
const (
	maxDoubts  = 10
	maxColumns = 10_000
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

func (c Cells) get(heading string) string {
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

	topics, texts []string
	columns       map[string]*columnStats
	history
}

// columnStats sums up the values that a column has had so far.
type columnStats struct {
	first                 map[events.Op]string // the first value for each operation
	inGroup, outOfGroup   int                  // the first line on which it did, and did not, name List.Group
	explains, contradicts int                  // how many double joins it does, and does not, account for
	mayBeMember           bool
	doubleJoin            int // the line of the first that it explains
}

func (l *List) stats(heading string) *columnStats {
	e := l.columns[heading]
	if e == nil {
		if l.columns == nil || len(l.columns) == maxColumns {
			l.columns = map[string]*columnStats{}
		}
		e = &columnStats{first: map[events.Op]string{}}
		l.columns[heading] = e
	}
	return e
}

// Add adds a doubt, unless the list has it.
func (l *List) Add(text string) { l.AddOnce(text, text) }

// AddOnce adds a doubt, unless the list has one on this topic.
func (l *List) AddOnce(topic, text string) {
	if len(l.topics) < maxDoubts && !slices.Contains(l.topics, topic) {
		l.topics, l.texts = append(l.topics, topic), append(l.texts, text)
	}
}

// addColumn adds a doubt about a column. The remedy has %s for its heading.
func (l *List) addColumn(heading, cause, remedy string) {
	flag := strings.ReplaceAll(remedy, "%s", heading)
	name, value, _ := strings.Cut(flag, " ")
	l.AddOnce("column "+heading, fmt.Sprintf("column %s is not read, but %s: give %s %s, or --ignore %s",
		input.Quote(heading), cause, name, shellWord(value), shellWord(heading)))
}

var needsNoQuotes = input.NewPattern(`^[\w@=.,:/+-]+$`)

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
	l.checkDoubleJoins()
	if len(l.texts) == 0 {
		return nil
	}
	return errors.New(strings.Join(l.texts, "\n"))
}
