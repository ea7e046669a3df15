package roster

import (
	"fmt"
	"strings"
	"unicode"

	"github.com/keygrove/keygrove/internal/tracefile/input"
	"github.com/keygrove/keygrove/internal/tracefile/table"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
)

var (
	// notAName is what reports put where a member's name would be.
	notAName = input.NewPattern(`(?i)^\s*((grand |sub)?totals?\b[\s:\d]*|\(?\d+ (rows?|users|members|records|results)\b.*|[-=_+|\s]+|null|\\n|#?n/a|undefined)\s*$`)
	// otherFormat is a line of some other format: a list with bullets, LDIF, HTML, or columns with spaces between.
	otherFormat = input.NewPattern(`^([-*•]|\d+[.)])\s|^[<{\[]|:$|: |\s#|\s\s|\skg1|[,;|]`)
)

// A nameCheck finds the rows of a roster that are not members. In a file of events they
// would lack an operation, but in a roster any text is a valid name.
type nameCheck struct {
	rows                             int
	first, last                      trace.Row
	firstNonMember, firstOtherFormat trace.Row       // the first that matches notAName, and otherFormat
	traits                           [traitCount]int // how many names have each trait
}

const traitCount = 4

// traitsOf returns the traits that can set a title or a heading apart from the names below it.
func traitsOf(name string) [traitCount]bool {
	return [...]bool{
		strings.Contains(name, " "), !strings.Contains(name, "@"),
		strings.ContainsFunc(name, unicode.IsUpper), strings.ContainsFunc(name, unicode.IsLetter),
	}
}

func (c *nameCheck) add(row *trace.Row) {
	name := row.Event.Member
	if name == "" {
		return
	}
	if c.rows++; c.rows == 1 {
		c.first = *row
	}
	c.last = *row
	traits := traitsOf(name)
	hasSpace := traits[0] // most names have none, and skip the slow patterns
	if c.firstNonMember.Line == 0 && (notAName.MatchString(name) || hasSpace && (pageText.MatchString(name) || rangeText.MatchString(name))) {
		c.firstNonMember = *row
	}
	if c.firstOtherFormat.Line == 0 && (hasSpace || strings.ContainsAny(name, "<{[:,;|")) && otherFormat.MatchString(name) {
		c.firstOtherFormat = *row
	}
	for i, has := range traits {
		if has {
			c.traits[i]++
		}
	}
}

// isUnique reports whether a row's name is the only one with any of the first n traits.
func (c *nameCheck) isUnique(row *trace.Row, n int) bool {
	for i, has := range traitsOf(row.Event.Member) {
		if i < n && has && c.traits[i] == 1 && c.rows > 2 {
			return true
		}
	}
	return false
}

func (c *nameCheck) refusal(meta *table.Metadata) string {
	describe := func(row *trace.Row, why string) string {
		return fmt.Sprintf("has %s on line %d, which %s", input.Quote(row.Event.Member), row.Line, why)
	}
	const everyLine = "give --header member if every line is a name"
	switch {
	case c.firstNonMember.Line > 0 && !meta.HeaderGiven:
		return describe(&c.firstNonMember, "does not look like a member: remove it, or leave it out with --where 'HEADING!=VALUE'")
	case !meta.PlainList:
	case c.firstOtherFormat.Line > 0:
		return describe(&c.firstOtherFormat, "is not a plain name: "+everyLine)
	case c.isUnique(&c.first, traitCount), c.first.Event.Member == "id":
		return describe(&c.first, "is unlike the other names: give --column member=HEADING if it is a heading, put # before it if it is a title, or "+everyLine)
	case c.isUnique(&c.last, 1):
		return describe(&c.last, "is unlike the other names: put # before it if it is a remark, or "+everyLine)
	}
	return ""
}
