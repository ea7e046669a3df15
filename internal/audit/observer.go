package audit

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/rekey"
)

// An Event is one membership event, whatever its outcome.
type Event struct {
	Seq  uint64
	Time time.Time // when the server stored it
	*events.Message
}

// A Commit describes one commit to an [Observer].
type Commit struct {
	Number uint64
	Time   time.Time // by the coordinator's clock
	// Through is the sequence of the last event that the commit covers.
	Through uint64
	// Master is the current one, which the keys of the commit's epochs are stored under.
	// It is zero in a trace.
	Master rekey.MasterID

	// Rekeys and Recovery are known only after the commit's events.
	Rekeys []Rekey
	// Recovery is nil unless an operator went on from here after the log had lost its tail.
	Recovery *Recovery
}

// A Recovery is a gap in the log. The commits between Since and Time were lost.
type Recovery struct {
	Commit     uint64    `json:"commit"`
	AfterEvent uint64    `json:"after_event"`
	Time       time.Time `json:"time"`
	// Since is the time of the last commit that was kept, if any was.
	Since time.Time `json:"since,omitzero"`
}

func (r Recovery) String() string {
	when := "before " + r.Time.Format(time.RFC3339)
	if !r.Since.IsZero() {
		when = "between " + r.Since.Format(time.RFC3339) + " and " + r.Time.Format(time.RFC3339)
	}
	return fmt.Sprintf("The log has a gap after event %d, %s, where an operator recovered it. "+
		"The changes and epochs of that time are lost, and their numbers were used again.", r.AfterEvent, when)
}

// A Rekey is what a group's new epoch cost.
type Rekey struct {
	Group       *projection.Group
	Keys, Bytes int
}

// ErrStop is what an [Observer] returns to end a replay without an error.
var ErrStop = errors.New("stop the replay")

// An Observer is told of each step of a replay. Any of its functions may be nil, and
// an error from one ends the replay.
type Observer struct {
	Before func(*Commit) error
	Event  func(Event, projection.Result) error
	After  func(*Commit) error
}

// WithDefaults returns o with a function that does nothing in place of each nil.
func (o Observer) WithDefaults() Observer {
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

// Then returns an Observer that also calls after, once o has been told of a commit's end.
func (o Observer) Then(after func(*Commit) error) Observer {
	first := o.WithDefaults().After
	o.After = func(c *Commit) error { return cmp.Or(first(c), after(c)) }
	return o
}

// maxClaimAhead allows for a claimed time whose zone was not stated.
const maxClaimAhead = 24 * time.Hour

// Claimed returns when the publisher says that the change first happened. It is zero if
// the event does not say, or says a time after it was stored. It is for statistics only.
func (e Event) Claimed() time.Time {
	if claim := e.Event.Time; claim.Sub(e.Time) <= maxClaimAhead {
		return claim
	}
	return time.Time{}
}
