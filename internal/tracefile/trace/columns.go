package trace

import (
	"fmt"
	"slices"
	"strings"

	"github.com/keygrove/keygrove/internal/tracefile/doubt"
	"github.com/keygrove/keygrove/internal/tracefile/input"
	"github.com/keygrove/keygrove/internal/tracefile/table"
)

// maxUnreadColumns bounds the work for each row of a very wide table.
const maxUnreadColumns = 500

// A layout says which column holds each field.
type layout struct {
	shape         shape
	headings      []string
	top           int             // how many of the headings are not nested
	column        [fieldCount]int // -1 where absent
	queried       [fieldCount]bool
	ambiguous     map[field]string // why two columns could be one field
	unread        []int            // the columns that no field and no flag refers to
	unreadColumns *doubt.Columns   // what their headings suggest
}

func (l *layout) has(f field) bool { return l.column[f] >= 0 || l.queried[f] }

// usable reports whether the layout has the columns that its shape needs.
func (l *layout) usable() bool {
	return l.has(fieldMember) && (l.shape != shapeEvents || l.has(fieldOp))
}

// newLayout finds the shape of a header or an object, and its fields.
func (o *Options) newLayout(row table.Row) *layout {
	if o.Roster {
		return o.layoutAs(shapeRoster, row)
	}
	l := o.layoutAs(shapeEvents, row)
	if !l.has(fieldOp) || o.columns[fieldStart].text != "" {
		// JSON may leave out the end of a stay that has none.
		if stays := o.layoutAs(shapeStays, row); stays.has(fieldStart) && (stays.has(fieldEnd) || row.JSON != "" || o.hasColumnFlag(fieldEnd)) {
			return stays
		}
	}
	return l
}

func (o *Options) hasColumnFlag(f field) bool {
	_, chosen := o.columns[f]
	return chosen
}

func (o *Options) layoutAs(s shape, row table.Row) *layout {
	l := &layout{shape: s, headings: row.Headings, top: len(row.Headings) - row.Nested, ambiguous: map[field]string{}}
	for f := range fieldCount {
		l.column[f] = -1
	}
	for f := range fieldCount {
		if chosen := o.columns[f]; chosen.text != "" && s.has(f) {
			l.assign(f, len(l.headings), func(i int) bool { return sameHeading(l.headings[i], chosen.text) })
			l.queried[f] = !l.has(f) && chosen.isQuery()
		}
	}
	keys := make([]string, l.top)
	for i := range keys {
		key, nested := input.Key(l.headings[i]), row.JSON != "" && row.Cells[i] == table.NotScalar
		ignored := slices.ContainsFunc(o.ignored, func(heading string) bool { return sameHeading(l.headings[i], heading) })
		// An object or a list is left unread where doing without it changes nobody's membership.
		optional := key == "actor" || key == "reason" || s != shapeEvents && key != "groups" && key != "group"
		if !ignored && (!nested || !optional) {
			keys[i] = key
		}
	}
	for f := range fieldCount {
		if !o.hasColumnFlag(f) && s.has(f) {
			l.assignByHeading(f, keys)
		}
	}
	if !l.has(fieldTime) {
		l.column[fieldTime], l.column[fieldDate] = l.column[fieldDate], -1
	}
	for f, needed := range map[field]bool{fieldMember: true, fieldTime: o.effectiveOrder() == ByTime} {
		if needed && !l.has(f) && !o.hasColumnFlag(f) && s.has(f) {
			l.assign(f, l.top, func(i int) bool { return extraHeadings[f].MatchString(keys[i]) })
		}
	}
	return l
}

func (l *layout) assignByHeading(f field, keys []string) {
	name, others := input.Key(f.String()), synonyms[f]
	if l.shape != shapeEvents && extraHeadings[f] != nil {
		others = extraHeadings[f]
	}
	if l.assign(f, l.top, func(i int) bool { return keys[i] == name }); !l.has(f) && others != nil {
		l.assign(f, l.top, func(i int) bool { return others.MatchString(keys[i]) })
	}
}

// assign gives a field the unassigned column that matches, among the first n.
func (l *layout) assign(f field, n int, matches func(column int) bool) {
	for i := range n {
		switch {
		case !matches(i) || slices.Contains(l.column[:], i):
		case l.has(f):
			l.ambiguous[f] = fmt.Sprintf("both %s and %s could be the %s: remove one, or choose with --column %[3]s=HEADING",
				input.Quote(l.headings[l.column[f]]), input.Quote(l.headings[i]), f)
		default:
			l.column[f] = i
		}
	}
}

// findUnread lists the columns that no field or flag refers to, for package doubt to check.
func (l *layout) findUnread(o *Options) {
	var headings []string
	for i, heading := range l.headings {
		if !slices.Contains(l.column[:], i) && !o.refersTo(heading) && len(headings) < maxUnreadColumns {
			l.unread, headings = append(l.unread, i), append(headings, heading)
		}
	}
	l.unreadColumns = doubt.NewColumns(headings, doubt.Table{
		Events:       l.shape == shapeEvents,
		Roster:       l.shape == shapeRoster,
		HasGroup:     l.has(fieldGroup) || o.hasColumnFlag(fieldGroup),
		HasTime:      l.has(fieldTime) || o.hasColumnFlag(fieldTime),
		MemberIsSure: o.hasColumnFlag(fieldMember) || input.Key(l.heading(fieldMember)) == fieldMember.String(),
		Member:       l.heading(fieldMember),
	})
}

func (l *layout) heading(f field) string {
	if l.column[f] < 0 {
		return ""
	}
	return l.headings[l.column[f]]
}

// addNotes notes every column that is not read under its own name.
func (l *layout) addNotes(notes *input.Notes) {
	var unread []string
	for i, heading := range l.headings {
		f := field(slices.Index(l.column[:], i))
		switch {
		case i < l.top && slices.Contains(l.unread, i) && strings.TrimSpace(heading) != "":
			unread = append(unread, input.Quote(heading))
		case f >= 0 && input.Key(heading) != input.Key(f.String()):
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
