package trace

import (
	"regexp"
	"strings"
)

// A field is something that a row can say.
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
	"op", "member", "group", "time", "date", "start", "end", "weight", "key_id", "id", "actor", "reason",
	"algorithm", "backward_secrecy", "min_weight",
}

func (f field) String() string { return fieldNames[f] }

// A shape is what each row of a table stands for.
type shape int

const (
	shapeEvents shape = iota // one change
	shapeStays               // one membership, from its start to its end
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

// Headings are matched as [input.Key] reduces them.
func anyOf(words string) string { return "(" + strings.Join(strings.Fields(words), "|") + ")" }

func pattern(expr string) *regexp.Regexp { return regexp.MustCompile("^" + expr + "$") }

func dateHeading(stems string) string {
	return anyOf("date dateof") + "?" + anyOf("employment contract account membership term valid effective first last") + "?" +
		anyOf(stems) + anyOf("date time datetime day at on") + "?"
}

const memberWords = "memberid membername user userid username name email login account device deviceid"

// otherHeadings stand in for a field's own name where no column has that. Those of a
// table of events must never change: the fields that are read decide an import's ids.
var otherHeadings = map[field]*regexp.Regexp{
	fieldOp:     pattern(anyOf("operation action event eventtype change type")),
	fieldMember: pattern(anyOf(memberWords)),
	fieldGroup:  pattern(anyOf("groupid groupname")),
	fieldTime:   pattern(anyOf("timestamp datetime ts when")),
	fieldStart:  pattern(dateHeading("start started begin hire hired join joined from since added enrolled")),
	fieldEnd: pattern(anyOf(dateHeading("end ended termination leave leaving left exit separation departure to until removed expires expiry expiration") +
		" termdate terminated(date|at|on) lastday lastworkingday")),
}

// widerHeadings replace otherHeadings in the other shapes, and where a table of events
// cannot be read without the field.
var widerHeadings = map[field]*regexp.Regexp{
	fieldMember: pattern(anyOf(memberWords + " members users usernames names emails mail emailaddress (primary|work|user)email uid upn " +
		"userprincipalname samaccountname accountname loginname handle person participant employee(id|name|number|email)?")),
	fieldGroup: pattern(anyOf("groupid groupname groups")),
	fieldTime:  pattern(anyOf("timestamp datetime ts when published (created|creation|event|occurred|logged|activity)(at|on|date|time|datetime)?")),
}
