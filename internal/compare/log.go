package compare

import (
	"cmp"
	"iter"

	"github.com/keygrove/keygrove/internal/audit"
)

// FromLog is a log's traffic: that of one group, or with no name of all. An event
// counts at the time that it claims, if it does.
func FromLog(log iter.Seq2[audit.Event, error], group string) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		for e, err := range log {
			if err != nil {
				yield(Event{}, err)
				return
			}
			wanted := group == "" || e.Group == group
			if wanted && !yield(Event{Seq: e.Seq, Place: e.Seq, Time: cmp.Or(e.Claimed(), e.Time), Message: *e.Message}, nil) {
				return
			}
		}
	}
}
