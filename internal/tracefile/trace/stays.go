package trace

import (
	"slices"
	"strings"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/dates"
	"github.com/keygrove/keygrove/internal/tracefile/input"
)

// noEndWords are what people write for the end of a stay that has none yet.
var noEndWords = []string{"present", "current", "ongoing", "open", "never", "infinity"}

// stayChanges turns a row of a roster, or a stay, into what has happened by the time of --as-of.
func (r *Reader) stayChanges(rec record, into []record) ([]record, error) {
	start, err := r.readTime(&rec, fieldStart)
	if err != nil {
		return nil, err
	}
	if slices.Contains(noEndWords, strings.ToLower(input.Plain(rec.text[fieldEnd]))) {
		rec.text[fieldEnd] = ""
	}
	end, err := r.readTime(&rec, fieldEnd)
	if err != nil {
		return nil, err
	}
	join, leave := rec, record{line: rec.line, shape: rec.shape, time: end, unread: rec.unread}
	join.text[fieldOp], leave.text[fieldOp] = string(events.OpJoin), string(events.OpLeave)
	for _, f := range []field{fieldGroup, fieldMember, fieldActor, fieldReason} {
		leave.text[f] = rec.text[f]
	}
	ended := !end.IsZero() && !end.After(r.now)
	switch {
	case r.options.calendar.Unit == dates.Ignore && !input.IsBlank(rec.text[fieldStart]+rec.text[fieldEnd]):
		join.problem = "--time-format ignore would hide when the stay starts and ends: give --column start= --column end= to a roster instead"
	case start.IsZero() && rec.hasStart:
		join.problem = "the row has no start, so it is unknown whether that has come"
	case !end.IsZero() && end.Before(start):
		join.problem = "the stay ends before it starts"
	case start.After(r.now):
		r.notes.Once("stays that have not started are left out, first on line %d", rec.line)
		return into, nil
	case ended && (rec.shape == shapeRoster || end.Equal(start)):
		r.sawGroup(rec.text[fieldGroup])
		r.checkUnread(&leave)
		return into, nil
	case ended:
		r.checkUnread(&leave)
		join.time = start
		return append(into, join, leave), nil
	default:
		r.checkUnread(&join)
		join.time = start
	}
	return append(into, join), nil
}

// openStays merges a member's stays where they overlap, so that the end of one does not end the other.
type openStays map[[2]string]openStay

type openStay struct {
	count int
	key   events.KeyID
}

// changes reports whether a join or leave changes its group. A join that only brings
// a new key id is turned into a refresh.
func (o openStays) changes(m *events.Message) bool {
	who := [2]string{m.Group, m.Event.Member}
	stay := o[who]
	if m.Event.Op == events.OpLeave {
		if stay.count--; stay.count > 0 {
			o[who] = stay
		} else {
			delete(o, who)
		}
		return stay.count == 0
	}
	newKey := !m.Event.KeyID.IsZero() && m.Event.KeyID != stay.key
	if newKey {
		stay.key = m.Event.KeyID
	}
	stay.count++
	if o[who] = stay; stay.count > 1 {
		m.Event.Op, m.Event.Weight = events.OpRefresh, 0
	}
	return stay.count == 1 || newKey
}

// maxZoneError is how far ahead a time may seem to be because its zone was not stated.
const maxZoneError = 24 * time.Hour
