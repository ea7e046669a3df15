package doubt

import (
	"regexp"
	"strings"

	"github.com/keygrove/keygrove/internal/tracefile/input"
)

// A Table says what is known of a table from the columns that are read.
type Table struct {
	Events, Roster    bool // or else it has stays
	HasGroup, HasTime bool
	// Member is the heading of the member's column. MemberIsSure says that it cannot mean anyone else.
	Member       string
	MemberIsSure bool
}

// Columns are the columns of a table that are not read.
type Columns struct {
	Table
	list []column
}

type column struct {
	heading string
	kind    kind
}

// A kind is what a heading suggests.
type kind int

const (
	unknown   kind = iota
	prose          // names and remarks, which may hold any word
	success        // true if the change was made
	outcome        // what became of it
	failure        // why it was not
	status         // of the change or of the account
	enabled        // true for an account that may be used
	disabled       // true, or a date, for one that may not
	ending         // when a membership or a right ends
	returning      // when a member came back
	moment         // any other time
	action         // what happened
	actor          // who made the change
	target         // to whom it was made
	person         // anyone else
	grouping       // which group
	members        // a list of them
)

func words(list string) string { return "(" + strings.Join(strings.Fields(list), "|") + ")" }

// kinds are tried in order, on a heading as [input.Key] reduces it.
var kinds = []struct {
	kind    kind
	pattern *regexp.Regexp
}{
	{failure, regexp.MustCompile(`^(is|has|was)?` + words("error err failed failure denied rejected exception") + `s?(code|message|msg|reason|type|text)?$|^dryrun$`)},
	{success, regexp.MustCompile(words("success successful succeeded") + `$|^(is|was)?` + words("ok approved allowed granted applied completed") + `$`)},
	{outcome, regexp.MustCompile(words("result outcome decision verdict ergebnis resultat resultado") + `(code|status|type)?$|^(status|response|return|exit|http)(code|status)$`)},
	{enabled, regexp.MustCompile(`^(is)?(account|user|login|signin|currently)?(is)?` +
		words("enabled enable active activated employed current aktiv actif activo ativo attivo actief") + `(flag|yn)?$`)},
	{disabled, regexp.MustCompile(`^(is|date|ns)?(account|user)?(is)?` + words("disabled? inactive suspended lock locked lockedout blocked banned "+
		"deleted archived terminated deactivated deprovisioned expired revoked offboarded") + `(flag|at|on|date|time)?$|^block(credential|signin)$`)},
	{status, regexp.MustCompile(`^` + words("account user member membership employee employment worker hr event request approval lifecycle invite invitation active") +
		`?(status|state)(code)?$|accountcontrol$|^(code|response)$`)},
	{returning, regexp.MustCompile(words("rehire reinstat rejoin"))},
	{ending, regexp.MustCompile(words("expir until termin leav separat depart(ure|ed) resign retire offboard ^due enddate ends?$ validto lastday"))},
	{actor, regexp.MustCompile(words("actor admin initiat perform caller operator approver manager supervisor owner author requester by$ identity"))},
	{target, regexp.MustCompile(`^` + words("target affected subject added removed invited invitee assignee grantee modified new") +
		words("user account member principal person employee") + `?` + words("name id email upn login principalname alternateid") + `?$|^member(e?mail|dn|upn|login|account)$`)},
	{moment, regexp.MustCompile(words("time date stamp created occurred published logged updated modified when epoch ^seq(uence)?(no|number)?$ ^ts$ edat$ ^at$"))},
	{action, regexp.MustCompile(`^` + words("op operation action event eventtype eventname activity change changetype") + `$`)},
	{members, regexp.MustCompile(`^` + words("members users people") + `$`)},
	{grouping, regexp.MustCompile(words("group team role channel room project org department dept division unit squad repo site list space "+
		"tenant memberof vault folder resource") + `(s|anization|anisation|sitory)?(name|id|slug)?$`)},
	{person, regexp.MustCompile(words("user member account login principal person employee upn mail") + `(name|id|address)?$`)},
	{prose, regexp.MustCompile(words("name note comment remark description reason title detail message text"))},
}

// NewColumns describes the unread columns of a table, by their headings.
func NewColumns(headings []string, t Table) *Columns {
	c := &Columns{Table: t}
	for _, heading := range headings {
		k := kindOf(heading)
		// A nested key such as "outcome.result" has a meaning of its own, unless it describes the actor.
		if i := strings.LastIndexByte(heading, '.'); i >= 0 && (k == unknown || k == prose) {
			k = kindOf(heading[i+1:])
		}
		c.list = append(c.list, column{heading, k})
	}
	return c
}

func kindOf(heading string) kind {
	key := input.Key(heading)
	for _, k := range kinds {
		if k.pattern.MatchString(key) {
			return k.kind
		}
	}
	return unknown
}
