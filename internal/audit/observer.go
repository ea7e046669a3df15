package audit

import (
	"errors"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/projection"
)

// An Event is one membership event, whatever its outcome.
type Event struct {
	Seq  uint64
	Time time.Time // when the server stored it
	*events.Message
}

// A Commit is a step of a replay.
type Commit struct {
	Number uint64
	Time   time.Time // by the coordinator's clock
	// Through is the sequence of the last event that the commit covers.
	Through uint64
	// Rekeys are known only after the commit's events.
	Rekeys []Rekey
}

// A Rekey is what a group's new epoch cost.
type Rekey struct {
	Group       *projection.Group
	Keys, Bytes int
}

// ErrStop is how an [Observer] ends a replay without an error.
var ErrStop = errors.New("stop the replay")

// An Observer is told of each step of a replay. Any of its functions may be nil, and
// an error from one ends the replay.
type Observer struct {
	Before func(*Commit) error
	Event  func(Event, projection.Result) error
	After  func(*Commit) error
}

// Filled returns o with a function that does nothing in place of each nil.
func (o Observer) Filled() Observer {
	ignore := func(*Commit) error { return nil }
	if o.Before == nil {
		o.Before = ignore
	}
	if o.Event == nil {
		o.Event = func(Event, projection.Result) error { return nil }
	}
	if o.After == nil {
		o.After = ignore
	}
	return o
}
