package trace

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/keygrove/keygrove/internal/tracefile/dates"
	"github.com/keygrove/keygrove/internal/tracefile/input"
)

// A field is something that a row can say.
type field int

const (
	fieldOp field = iota
	fieldMember
	fieldGroup
	fieldTime
	fieldDate // only beside a time column that holds the time of day
	fieldWeight
	fieldKeyID
	fieldID
	fieldActor
	fieldReason
	fieldAlgorithm
	fieldBackwardSecrecy
	fieldMinWeight
	fieldCount
)

var fieldNames = [fieldCount]string{
	"op", "member", "group", "time", "date", "weight", "key_id", "id", "actor", "reason",
	"algorithm", "backward_secrecy", "min_weight",
}

func (f field) String() string { return fieldNames[f] }

// otherHeadings stand in for a field's own name where no column has that. Those of
// optional fields are few, since a wrong match would change the result.
var otherHeadings = [fieldCount][]string{
	fieldOp:     {"operation", "action", "event", "eventtype", "change", "type"},
	fieldMember: {"memberid", "membername", "user", "userid", "username", "name", "email", "login", "account", "device", "deviceid"},
	fieldGroup:  {"groupid", "groupname"},
	fieldTime:   {"timestamp", "datetime", "ts", "when"},
}

// A layout says which column holds each field.
type layout struct {
	headings []string
	column   [fieldCount]int // -1 where absent
	doubt    error           // set if two columns could be one field
}

func (l *layout) has(f field) bool { return l.column[f] >= 0 }

func newLayout(headings []string, chosen map[field]string) *layout {
	l := &layout{headings: slices.Clone(headings)}
	keys := make([]string, len(headings))
	for i, heading := range headings {
		keys[i] = headingKey(heading)
	}
	for f := range fieldCount {
		l.column[f] = -1
		if heading := chosen[f]; heading != "" {
			l.claim(f, func(i int) bool { return strings.EqualFold(strings.TrimSpace(headings[i]), heading) })
		}
	}
	for f := range fieldCount {
		if _, isChosen := chosen[f]; isChosen {
			continue
		}
		name := headingKey(f.String())
		l.claim(f, func(i int) bool { return keys[i] == name })
		if !l.has(f) {
			l.claim(f, func(i int) bool { return slices.Contains(otherHeadings[f], keys[i]) })
		}
	}
	if !l.has(fieldTime) {
		l.column[fieldTime], l.column[fieldDate] = l.column[fieldDate], -1
	}
	return l
}

// claim gives a field the free column that matches.
func (l *layout) claim(f field, matches func(column int) bool) {
	for i := range l.headings {
		switch {
		case !matches(i) || slices.Contains(l.column[:], i):
		case l.has(f):
			l.doubt = fmt.Errorf("both %s and %s could be the %s: remove one, or choose with --column %[3]s=HEADING",
				input.Quote(l.headings[l.column[f]]), input.Quote(l.headings[i]), f)
		default:
			l.column[f] = i
		}
	}
}

// headingKey reduces "Key ID", "key_id" and "keyId (text)" to "keyid".
func headingKey(heading string) string {
	if i := strings.IndexAny(heading, "(["); i > 0 {
		heading = heading[:i]
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, heading)
}

// explain notes every column that is not read under its own name.
func (l *layout) explain(notes *input.Notes) {
	var unread []string
	for i, heading := range l.headings {
		f := field(slices.Index(l.column[:], i))
		switch {
		case f < 0 && strings.TrimSpace(heading) != "":
			unread = append(unread, input.Quote(heading))
		case f >= 0 && headingKey(heading) != headingKey(f.String()):
			notes.Add(fmt.Sprintf("column %s is read as the %s", input.Quote(heading), f))
		}
	}
	if len(unread) > maxListed {
		unread = append(unread[:maxListed], "...")
	}
	if len(unread) > 0 {
		notes.Add("columns not read: " + strings.Join(unread, ", "))
	}
}

// A record is a row's text, by field.
type record struct {
	line     int
	text     [fieldCount]string
	hasGroup bool   // the file names groups, even if this row does not
	fault    string // why the row's cells cannot be trusted
}

func (l *layout) record(line int, cells []string) record {
	r := record{line: line, hasGroup: l.has(fieldGroup)}
	for f, i := range l.column {
		if i >= 0 && i < len(cells) {
			r.text[f] = cells[i]
		}
	}
	if weight := r.text[fieldWeight]; !input.IsBlank(weight) && !strings.Contains(weight, "%") &&
		strings.Contains(l.headings[l.column[fieldWeight]], "%") {
		r.text[fieldWeight] += "%"
	}
	if date := r.text[fieldDate]; date != "" && dates.IsTimeOfDay(r.text[fieldTime]) {
		r.text[fieldTime] = date + " " + r.text[fieldTime]
	}
	return r
}

// size estimates the memory that a record holds.
func (r *record) size() int {
	n := 256
	for _, text := range r.text {
		n += len(text)
	}
	return n
}
