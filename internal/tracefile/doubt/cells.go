package doubt

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/dates"
	"github.com/keygrove/keygrove/internal/tracefile/input"
	"github.com/keygrove/keygrove/internal/tracefile/table"
)

func wordSet(list string) map[string]bool {
	s := map[string]bool{}
	for word := range strings.FieldsSeq(list) {
		s[word] = true
	}
	return s
}

// Values are matched as [input.Key] reduces them.
var (
	noWords   = wordSet("false f no n 0 off none null na nein non nee falsch faux falso")
	yesWords  = wordSet("true t yes y x")
	goodWords = wordSet("true t yes y ja oui si wahr vrai 1 on x ok success successful succeeded allow allowed approved granted applied done complete completed " +
		"active enabled current accepted confirmed 200 201 202 204")
	failedWords     = wordSet("fail failed failure denied deny accessdenied permissiondenied unauthorized unauthorised forbidden refused rejected declined error")
	incompleteWords = wordSet("pending requested cancelled canceled aborted timeout timedout blocked skipped rolledback invited")
	disabledWords   = wordSet("inactive disabled suspended terminated deactivated deprovisioned deleted locked lockedout expired revoked " +
		"former resigned retired offboarded removed left leaver banned archived")
	changeWords = wordSet("join joined add added leave left remove removed revoke revoked delete deleted")
	failedText  = input.NewPattern(`^(fail(ed|ure)|error)|denied|(un|not)authori[sz]ed|forbidden|failed$`)
	removalText = input.NewPattern(`remov|revok|delet|leave|left`)
	httpError   = input.NewPattern(`^[45]\d\d$`)
)

// CheckCells looks at the unread cells of one row.
func (l *List) CheckCells(r Row) {
	c := r.Unread.Columns
	if c == nil {
		return
	}
	for i, col := range c.list {
		text := strings.TrimSpace(r.Unread.Text[i])
		if why, remedy := l.checkCell(&r, col, text); why != "" {
			l.addColumn(col.heading, fmt.Sprintf("line %d has %s in it, %s", r.Line, input.Quote(text), why), remedy)
		}
		switch {
		case text == table.NotScalar && col.kind == memberList && !c.Events:
			l.AddOnce("column "+col.heading, fmt.Sprintf("line %d has a list %s, which may hold the members: give --table %s, or --ignore %[3]s",
				r.Line, input.Quote(col.heading), shellWord(col.heading)))
		case col.kind == target && c.Events && !c.MemberIsSure && text != "" && text != table.NotScalar && text != r.Member && !isFlagOrDate(text):
			l.AddOnce("column "+col.heading, fmt.Sprintf("both %s and %s could be the member, and they differ on line %d: choose with --column %s or --column %s",
				input.Quote(c.Member), input.Quote(col.heading), r.Line, shellWord("member="+col.heading), shellWord("member="+c.Member)))
		case l.Group != "" && !c.HasGroup && (col.kind == groupName || col.kind == unknown || col.kind == freeText && !c.Events):
			l.checkGroup(&r, col, text)
		}
	}
}

func isFlagOrDate(text string) bool {
	key := input.Key(text)
	return noWords[key] || goodWords[key] || looksLikeDate.MatchString(text)
}

const (
	mayHaveFailed = "so the change may not have been made"
	mayBeDisabled = "so the account may be disabled"
	chooseRows    = "--where %s=VALUE"
)

// checkCell returns why a cell raises a doubt about its row, or "" if it does not.
func (l *List) checkCell(r *Row, col column, text string) (why, remedy string) {
	if text == table.NotScalar || len(text) > 64 && col.kind == unknown {
		return "", ""
	}
	c, isJoin := r.Unread.Columns, r.Op == events.OpJoin
	switch col.kind {
	case failure:
		if key := input.Key(text); key != "" && !noWords[key] && (!goodWords[key] || len(key) <= len("true") && key != "ok") {
			return mayHaveFailed, chooseRows
		}
	case success, outcome, status:
		return l.checkState(r, col, input.Key(text))
	case enabled:
		if key := input.Key(text); isJoin && (noWords[key] || disabledWords[key] || l.varies(r, col, key, true)) {
			return mayBeDisabled, chooseRows
		}
	case disabled:
		if key := input.Key(text); isJoin && key != "" && !noWords[key] {
			return mayBeDisabled, chooseRows
		}
	case endDate:
		if isJoin && !c.Events && isPast(text) {
			return "so the member may have left", "--column end=%s"
		} else if isJoin && !c.Events && yesWords[input.Key(text)] {
			return "so the member may have left", chooseRows
		}
	case rehireDate:
		if !isJoin && !c.Events && isPast(text) {
			return "so the member may have come back", "--column end=QUERY"
		}
	case action:
		if c.Roster && text != "" {
			return "so this may be a file of changes, for 'keygrove import'", chooseRows
		}
	case unknown, groupName:
		switch key := input.Key(text); {
		case failedWords[key] && col.kind == unknown:
			return mayHaveFailed, chooseRows
		case isJoin && !c.Events && (disabledWords[key] || changeWords[key] || strings.EqualFold(col.heading, "type") && removalText.MatchString(key)):
			return "so the row may not be that of a member", chooseRows
		}
	default:
	}
	return "", ""
}

func (l *List) checkState(r *Row, col column, key string) (why, remedy string) {
	c, isJoin := r.Unread.Columns, r.Op == events.OpJoin
	switch {
	case len(key) == 2 && input.Key(col.heading) == "state": // part of an address
	case failedWords[key], failedText.MatchString(key), incompleteWords[key] && (isJoin || c.Events), httpError.MatchString(key) && c.Events,
		col.kind != status && noWords[key] && (key != "0" || col.kind == success):
		return mayHaveFailed, chooseRows
	case isJoin && (disabledWords[key] || noWords[key] && !c.Events && key != "0"):
		return mayBeDisabled, chooseRows
	case (isJoin || col.kind != status) && l.varies(r, col, key, col.kind != status || !c.Events):
		return "unlike a row above", chooseRows
	}
	return "", ""
}

// varies reports whether a value differs from the column's first for the same operation,
// and not both are in goodWords. Unless strict is set, exactly one must be, and neither empty.
func (l *List) varies(r *Row, col column, key string, strict bool) bool {
	e := l.stats(col.heading)
	first, seen := e.first[r.Op]
	if !seen {
		e.first[r.Op] = key
	}
	if !seen || first == key || goodWords[first] && goodWords[key] {
		return false
	}
	return strict || goodWords[first] != goodWords[key] && first != "" && key != ""
}

// checkGroup raises a doubt about a column that names the command's group in some rows, and not in all.
func (l *List) checkGroup(r *Row, col column, text string) {
	names := strings.EqualFold(text, l.Group)
	if !names && col.kind == groupName {
		parts := strings.FieldsFunc(text, func(c rune) bool { return !unicode.IsLetter(c) && !unicode.IsDigit(c) && c != '-' && c != '_' })
		names = input.Key(text) == input.Key(l.Group) || slices.ContainsFunc(parts, func(part string) bool { return strings.EqualFold(part, l.Group) })
	}
	e := l.stats(col.heading)
	if names {
		e.inGroup = cmp.Or(e.inGroup, r.Line)
	} else if text != "" || col.kind == groupName && !r.Unread.Columns.Events {
		e.outOfGroup = cmp.Or(e.outOfGroup, r.Line)
	}
	if e.inGroup > 0 && e.outOfGroup > 0 && (e.inGroup == r.Line || e.outOfGroup == r.Line) {
		l.addColumn(col.heading, fmt.Sprintf("it names group %s on line %d, and not on line %d", l.Group, e.inGroup, e.outOfGroup), "--column group=%s")
	}
}

var looksLikeDate = input.NewPattern(`\d[-/.]\d+[-/.]\d|\d:\d\d|\pL{3}.*\d{4}|\d-\pL{3}-\d`)

// parseBothOrders returns the time that text is with the day first and with the month first. Either may be zero.
func parseBothOrders(text string) (times [2]time.Time) {
	for i, order := range []dates.Order{dates.DayFirst, dates.MonthFirst} {
		calendar := dates.Calendar{Order: order}
		times[i], _ = calendar.Parse(text)
	}
	return times
}

func isPast(text string) bool {
	if !looksLikeDate.MatchString(text) {
		return false
	}
	times := parseBothOrders(text)
	return slices.ContainsFunc(times[:], func(t time.Time) bool { return !t.IsZero() && t.Before(time.Now()) })
}
