package trace

import (
	"strings"
	"time"

	"github.com/keygrove/keygrove/internal/tracefile/dates"
	"github.com/keygrove/keygrove/internal/tracefile/doubt"
	"github.com/keygrove/keygrove/internal/tracefile/input"
	"github.com/keygrove/keygrove/internal/tracefile/table"
)

// A field is a value that is read from a row.
type field int

const (
	fieldOp field = iota
	fieldMember
	fieldGroup
	fieldTime
	fieldDate // only beside a time column that holds the time of day
	fieldStart
	fieldEnd
	fieldWeight
	fieldKeyID // a row with this or a later field is not a [plainEvent]
	fieldID
	fieldActor
	fieldReason
	fieldAlgorithm
	fieldBackwardSecrecy
	fieldMinWeight
	fieldCount
)

var fieldNames = [fieldCount]string{
	"op", "member", "group", "time", "date", "start", "end", "weight", "key_id", "id", "actor", "reason",
	"algorithm", "backward_secrecy", "min_weight",
}

func (f field) String() string { return fieldNames[f] }

// A shape is what each row of a table stands for.
type shape int

const (
	shapeEvents shape = iota // one change
	shapeStays               // one stay: a membership, with its start and its end
	shapeRoster              // one member
)

func (s shape) has(f field) bool {
	switch f {
	case fieldMember, fieldGroup, fieldWeight, fieldKeyID:
		return true
	case fieldStart, fieldEnd:
		return s != shapeEvents
	case fieldActor, fieldReason:
		return s != shapeRoster
	default:
		return s == shapeEvents
	}
}

// headingPattern matches a whole heading, as [input.Key] reduces it.
func headingPattern(expr string) input.Pattern { return input.NewPattern("^" + expr + "$") }

func dateHeading(stems string) string {
	return input.AnyOf("date dateof") + "?" + input.AnyOf("employment contract account membership term valid effective first last") + "?" +
		input.AnyOf(stems) + input.AnyOf("date time datetime day at on") + "?"
}

const memberWords = "memberid membername user userid username name email login account device deviceid"

// synonyms are the headings for a field if no column has its own name. Those of a
// table of events must never change: the fields that are read decide an import's ids.
var synonyms = map[field]input.Pattern{
	fieldOp:     headingPattern(input.AnyOf("operation action event eventtype change type")),
	fieldMember: headingPattern(input.AnyOf(memberWords)),
	fieldGroup:  headingPattern(input.AnyOf("groupid groupname")),
	fieldTime:   headingPattern(input.AnyOf("timestamp datetime ts when")),
	fieldStart:  headingPattern(dateHeading("start started begin hire hired join joined from since added enrolled")),
	fieldEnd: headingPattern(input.AnyOf(dateHeading("end ended termination leave leaving left exit separation departure to until removed expires expiry expiration") +
		" termdate terminated(date|at|on) lastday lastworkingday")),
}

// extraHeadings replace synonyms in the other shapes, and where a table of events
// cannot be read without the field.
var extraHeadings = map[field]input.Pattern{
	fieldMember: headingPattern(input.AnyOf(memberWords + " members users usernames names emails mail emailaddress (primary|work|user)email uid upn " +
		"userprincipalname samaccountname accountname loginname handle person participant employee(id|name|number|email)?")),
	fieldGroup: headingPattern(input.AnyOf("groupid groupname groups")),
	fieldTime:  headingPattern(input.AnyOf("timestamp datetime ts when published (created|creation|event|occurred|logged|activity)(at|on|date|time|datetime)?")),
}

// A record is a row's text, by field.
type record struct {
	line     int
	shape    shape
	text     [fieldCount]string
	time     time.Time // once it has been parsed
	hasStart bool      // the file gives starts, even if this row does not
	hasGroup bool      // the file names groups, even if this row does not
	problem  string    // why the row is malformed
	unread   doubt.Cells
}

func cell(cells []string, i int) string {
	if i < 0 || i >= len(cells) {
		return ""
	}
	return cells[i]
}

func (l *layout) record(row *table.Row) record {
	r := record{line: row.Line, shape: l.shape, hasStart: l.has(fieldStart), hasGroup: l.has(fieldGroup), problem: row.Problem}
	for f, i := range l.column {
		r.text[f] = cell(row.Cells, i)
	}
	if weight := r.text[fieldWeight]; !input.IsBlank(weight) && !strings.Contains(weight, "%") && strings.Contains(l.heading(fieldWeight), "%") {
		r.text[fieldWeight] += "%"
	}
	if date := r.text[fieldDate]; date != "" && dates.IsTimeOfDay(r.text[fieldTime]) {
		r.text[fieldTime] = date + " " + r.text[fieldTime]
	}
	if len(l.unread) > 0 {
		r.unread = doubt.Cells{Columns: l.unreadColumns, Text: make([]string, len(l.unread))}
		for i, column := range l.unread {
			r.unread.Text[i] = cell(row.Cells, column)
		}
	}
	return r
}

// size estimates the memory that a record holds.
func (r *record) size() int {
	n := 384
	for _, text := range r.text {
		n += len(text)
	}
	for _, text := range r.unread.Text {
		n += 16 + len(text)
	}
	return n
}
