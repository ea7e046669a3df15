package doubt

import (
	"strings"

	"github.com/keygrove/keygrove/internal/tracefile/input"
)

// A Table says what is known of a table from the columns that are read.
type Table struct {
	Events, Roster    bool // if neither is set, each row is a stay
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
	unknown    kind = iota
	freeText        // names and comments, which may hold any word
	success         // true if the change was made
	outcome         // the result of the change
	failure         // why the change failed
	status          // of the change or of the account
	enabled         // true for an account that may be used
	disabled        // true, or a date, for one that may not
	endDate         // when a membership or a right ends
	rehireDate      // when a member came back
	timestamp       // any other time
	action          // what happened
	actor           // who made the change
	target          // whom the change is about
	person          // any other person
	groupName       // which group
	memberList      // a list of members
)

// kinds are tried in order, on a heading as [input.Key] reduces it.
var kinds = []struct {
	kind    kind
	pattern input.Pattern
}{
	{failure, input.NewPattern(`^(is|has|was)?` + input.AnyOf("error err failed failure denied rejected exception") + `s?(code|message|msg|reason|type|text)?$|^dryrun$`)},
	{success, input.NewPattern(input.AnyOf("success successful succeeded") + `$|^(is|was)?` + input.AnyOf("ok approved allowed granted applied completed") + `$`)},
	{outcome, input.NewPattern(input.AnyOf("result outcome decision verdict ergebnis resultat resultado") + `(code|status|type)?$|^(status|response|return|exit|http)(code|status)$`)},
	{enabled, input.NewPattern(`^(is)?(account|user|login|signin|currently)?(is)?` +
		input.AnyOf("enabled enable active activated employed current aktiv actif activo ativo attivo actief") + `(flag|yn)?$`)},
	{disabled, input.NewPattern(`^(is|date|ns)?(account|user)?(is)?` + input.AnyOf("disabled? inactive suspended lock locked lockedout blocked banned "+
		"deleted archived terminated deactivated deprovisioned expired revoked offboarded") + `(flag|at|on|date|time)?$|^block(credential|signin)$`)},
	{status, input.NewPattern(`^` + input.AnyOf("account user member membership employee employment worker hr event request approval lifecycle invite invitation active") +
		`?(status|state)(code)?$|accountcontrol$|^(code|response)$`)},
	{rehireDate, input.NewPattern(input.AnyOf("rehire reinstat rejoin"))},
	{endDate, input.NewPattern(input.AnyOf("expir until termin leav separat depart(ure|ed) resign retire offboard ^due enddate ends?$ validto lastday"))},
	{actor, input.NewPattern(input.AnyOf("actor admin initiat perform caller operator approver manager supervisor owner author requester by$ identity"))},
	{target, input.NewPattern(`^` + input.AnyOf("target affected subject added removed invited invitee assignee grantee modified new") +
		input.AnyOf("user account member principal person employee") + `?` + input.AnyOf("name id email upn login principalname alternateid") + `?$|^member(e?mail|dn|upn|login|account)$`)},
	{timestamp, input.NewPattern(input.AnyOf("time date stamp created occurred published logged updated modified when epoch ^seq(uence)?(no|number)?$ ^ts$ edat$ ^at$"))},
	{action, input.NewPattern(`^` + input.AnyOf("op operation action event eventtype eventname activity change changetype") + `$`)},
	{memberList, input.NewPattern(`^` + input.AnyOf("members users people") + `$`)},
	{groupName, input.NewPattern(input.AnyOf("group team role channel room project org department dept division unit squad repo site list space "+
		"tenant memberof vault folder resource") + `(s|anization|anisation|sitory)?(name|id|slug)?$`)},
	{person, input.NewPattern(input.AnyOf("user member account login principal person employee upn mail") + `(name|id|address)?$`)},
	{freeText, input.NewPattern(input.AnyOf("name note comment remark description reason title detail message text"))},
}

// NewColumns describes the unread columns of a table, by their headings.
func NewColumns(headings []string, t Table) *Columns {
	c := &Columns{Table: t}
	for _, heading := range headings {
		k := kindOf(heading)
		// A nested key such as "outcome.result" has a meaning of its own, unless it describes the actor.
		if i := strings.LastIndexByte(heading, '.'); i >= 0 && (k == unknown || k == freeText) {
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
