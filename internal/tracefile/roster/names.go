package roster

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"github.com/keygrove/keygrove/internal/tracefile/input"
	"github.com/keygrove/keygrove/internal/tracefile/table"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
)

var (
	// notAName is what reports put where a member's name would be.
	notAName = regexp.MustCompile(`(?i)^\s*((grand |sub)?totals?\b[\s:\d]*|\(?\d+ (rows?|users|members|records|results)\b.*|[-=_+|\s]+|null|\\n|#?n/a|undefined)\s*$`)
	// notAList is a line of some other format: a list with bullets, LDIF, HTML, or columns with spaces between.
	notAList = regexp.MustCompile(`^([-*•]|\d+[.)])\s|^[<{\[]|:$|: |\s#|\s\s|\skg1|[,;|]`)
)

// A nameCheck finds the rows of a roster that are not members. A file of events has its
// operations to tell them by, but in a roster any text could pass for a name.
type nameCheck struct {
	rows            int
	first, last     trace.Row
	report, foreign trace.Row      // the first that matches notAName, and notAList
	marks           [markCount]int // how many names have each of marksOf
}

const markCount = 4

// marksOf returns the traits that can set a title or a heading apart from the names below it.
func marksOf(name string) [markCount]bool {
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
	marks := marksOf(name)
	hasSpace := marks[0] // most names have none, which spares them the slow patterns
	if c.report.Line == 0 && (notAName.MatchString(name) || hasSpace && (pageText.MatchString(name) || rangeText.MatchString(name))) {
		c.report = *row
	}
	if c.foreign.Line == 0 && (hasSpace || strings.ContainsAny(name, "<{[:,;|")) && notAList.MatchString(name) {
		c.foreign = *row
	}
	for i, has := range marks {
		if has {
			c.marks[i]++
		}
	}
}

// isOdd reports whether a name alone has one of the first few marks.
func (c *nameCheck) isOdd(row *trace.Row, marks int) bool {
	for i, has := range marksOf(row.Event.Member) {
		if i < marks && has && c.marks[i] == 1 && c.rows > 2 {
			return true
		}
	}
	return false
}

func (c *nameCheck) doubt(around *table.Surroundings) string {
	describe := func(row *trace.Row, why string) string {
		return fmt.Sprintf("has %s on line %d, which %s", input.Quote(row.Event.Member), row.Line, why)
	}
	const everyLine = "give --header member if every line is a name"
	switch {
	case c.report.Line > 0 && !around.HeaderGiven:
		return describe(&c.report, "does not look like a member: remove it, or leave it out with --where 'HEADING!=VALUE'")
	case !around.Headless:
	case c.foreign.Line > 0:
		return describe(&c.foreign, "is not a plain name: "+everyLine)
	case c.isOdd(&c.first, markCount), c.first.Event.Member == "id":
		return describe(&c.first, "is unlike the other names: give --column member=HEADING if it is a heading, put # before it if it is a title, or "+everyLine)
	case c.isOdd(&c.last, 1):
		return describe(&c.last, "is unlike the other names: put # before it if it is a remark, or "+everyLine)
	}
	return ""
}
