package doubt

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/input"
)

// Limits on the former members, and the joins of one member, that are remembered. They
// keep memory proportional to the current membership.
const (
	maxDeparted = 1 << 15
	maxJoins    = 8
)

// history is the last join or leave of each member.
type history struct {
	present  map[string]change
	departed [2]map[string]change // two generations, the newer first
	joins    int
	suspects map[string]kind // columns that explain a double join, and may name a group or the member
}

type change struct {
	line        int
	time        time.Time
	unread      []Cells // of a leave, or of each join since the last leave
	withoutJoin bool    // a leave that had no join before it
}

// CheckHistory compares a row with the member's rows before it. If checkOrder is
// false, the order of the rows is known to be right.
func (l *List) CheckHistory(r Row, checkOrder bool) {
	if r.Op != events.OpJoin && r.Op != events.OpLeave || r.Unread.Columns == nil && (r.Time.IsZero() || !checkOrder) {
		return
	}
	if l.present == nil {
		l.present, l.suspects = map[string]change{}, map[string]kind{}
	}
	who, now := r.Group+" "+r.Member, change{line: r.Line, time: r.Time}
	last, isIn := l.present[who]
	if isIn {
		l.compareCells(&r, last)
	} else if last = l.departed[0][who]; last.line == 0 {
		last = l.departed[1][who]
	}
	joins := r.Op == events.OpJoin
	if checkOrder && last.line != 0 && joins != isIn {
		l.compareTimes(&r, last)
	}
	if joins && isIn {
		now.unread = last.unread[:min(len(last.unread), maxJoins-1)]
	}
	if r.Unread.Columns != nil {
		now.unread = append(now.unread, r.Unread)
	}
	if joins {
		l.joins++
		l.present[who] = now
		return
	}
	delete(l.present, who)
	if l.departed[0] == nil || len(l.departed[0]) == maxDeparted/2 {
		l.departed = [2]map[string]change{{}, l.departed[0]}
	}
	now.withoutJoin = !isIn
	l.departed[0][who] = now
}

// compareTimes raises a doubt about a join and a leave of one member that are not in the order of their times.
func (l *List) compareTimes(r *Row, last change) {
	switch {
	case r.Time.IsZero() || last.time.IsZero():
	case r.Time.Before(last.time):
		l.AddOnce("order", fmt.Sprintf("the rows of %s run backwards in time, from line %d to line %d: "+
			"give --order time to sort the rows, or --order file if they are in the right order", input.Quote(r.Member), last.line, r.Line))
	case r.Time.Equal(last.time) && l.TiesReversed && last.withoutJoin:
		l.AddOnce("order", fmt.Sprintf("lines %d and %d have the same time, so it is unknown whether %s joined or left last: "+
			"give --order reverse if the file is strictly newest first, or else correct the times", last.line, r.Line, input.Quote(r.Member)))
	}
	if r.Unread.Columns == nil || r.Unread.Columns.HasTime || len(last.unread) == 0 {
		return
	}
	for i, col := range r.Unread.Columns.list {
		text := r.Unread.Text[i]
		before := last.unread[len(last.unread)-1].get(col.heading)
		if before != text && (col.kind == timestamp || col.kind == unknown && (looksLikeDate.MatchString(text) || last.withoutJoin && unixTime.MatchString(text))) && runsBackwards(before, text, last.withoutJoin) {
			l.AddOnce("order", fmt.Sprintf("column %s is not read, but its times run backwards for %s, from line %d to line %d: "+
				"give --column %s --order time to sort the rows, or --order file if they are in the right order",
				input.Quote(col.heading), input.Quote(r.Member), last.line, r.Line, shellWord("time="+col.heading)))
		}
	}
}

var unixTime = input.NewPattern(`^1\d{9}(\d{3})?$`)

// runsBackwards reports whether the second date is before the first in every date order
// that fits both. With eitherOrder, one order is enough.
func runsBackwards(first, second string, eitherOrder bool) bool {
	var backwards, forwards bool
	a, b := parseBothOrders(first), parseBothOrders(second)
	for i := range a {
		if !a[i].IsZero() && !b[i].IsZero() {
			backwards, forwards = backwards || b[i].Before(a[i]), forwards || !b[i].Before(a[i])
		}
	}
	return backwards && (eitherOrder || !forwards)
}

// compareCells counts, for each column, whether it distinguishes the joins of a member who
// is in already, as a column of groups would.
func (l *List) compareCells(r *Row, last change) {
	c := r.Unread.Columns
	if c == nil || r.Op == events.OpLeave && len(last.unread) < 2 {
		return
	}
	for i, col := range c.list {
		text := r.Unread.Text[i]
		isPerson := col.kind == person || col.kind == target
		if isPerson && c.MemberIsSure || !isPerson && (c.HasGroup && col.kind != groupName || col.kind != groupName && col.kind != unknown && col.kind != freeText) {
			continue
		}
		seenInJoin := slices.ContainsFunc(last.unread, func(join Cells) bool {
			return join.get(col.heading) == text
		})
		switch e := l.stats(col.heading); {
		case seenInJoin == (r.Op == events.OpJoin) || strings.TrimSpace(text) == "":
			e.contradicts++
		case r.Op == events.OpJoin:
			e.explains++
			if e.doubleJoin = cmp.Or(e.doubleJoin, r.Line); isPerson || col.kind == groupName {
				l.suspects[col.heading] = col.kind
			}
			e.mayBeMember = !c.MemberIsSure && col.kind == unknown && !looksLikeDate.MatchString(text)
		case e.explains > 0:
			l.suspects[col.heading] = col.kind // the leave is of one of the joins, and would end them all
		}
	}
}

func (l *List) checkDoubleJoins() {
	// If most joins are double, the column that is read may be that of whoever made them.
	for heading, e := range l.columns {
		if _, has := l.suspects[heading]; !has && e.mayBeMember && e.contradicts == 0 && e.explains > 1 && 2*e.explains >= l.joins {
			l.suspects[heading] = person
		}
	}
	for _, heading := range slices.Sorted(maps.Keys(l.suspects)) {
		remedy := "--column group=%s"
		if k := l.suspects[heading]; k == person || k == target {
			remedy = "--column member=%s"
		}
		if e := l.stats(heading); e.explains > 0 && e.explains >= e.contradicts {
			l.addColumn(heading, fmt.Sprintf("it explains the double join on line %d", e.doubleJoin), remedy)
		}
	}
}
