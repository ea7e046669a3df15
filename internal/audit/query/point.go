// Package query answers an auditor's questions by observing one replay of a log or a
// trace: what a group was, who could read it, and what its rekeying cost.
package query

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/projection"
)

// A Timeline can be replayed once. An [*audit.Log] is one, and so is a [*Trace].
type Timeline interface {
	Replay(context.Context, audit.Observer) error
	State() *projection.State
}

// A Point selects a position in the log by at most one of its fields. The zero value is the end.
type Point struct {
	// Sequence is right after this event.
	Sequence uint64
	// Epoch is when the group in question got this key.
	Epoch uint64
	// Time selects the state just before the first commit that is later.
	Time time.Time
}

// A Moment is the position in the log that a Point selected.
type Moment struct {
	Sequence uint64    `json:"sequence"`
	Commit   uint64    `json:"commit"`
	Time     time.Time `json:"time,omitzero"` // of the commit
	// MidCommit says that the commit goes on after Sequence. Trees are then as that
	// event left them, and epochs as the commit before did.
	MidCommit bool `json:"mid_commit,omitzero"`
}

// ErrNoTimes is returned for a question about time on a trace that has none.
var ErrNoTimes = errors.New("these events have no times")

// A search looks for a Point in a replay.
type search struct {
	Point
	timeline Timeline
	group    string
	// observer, if not nil, is told of each event and of each commit's end. The replay then
	// goes on past the Point.
	observer *audit.Observer
	// capture is called once, while the timeline's State is that of the Point.
	capture func(Moment)

	now     Moment // the last commit
	current *audit.Commit
	found   bool
}

func (s *search) run(ctx context.Context) error {
	err := s.timeline.Replay(ctx, audit.Observer{Before: s.before, Event: s.event, After: s.after})
	switch {
	case err != nil || s.found:
		return err
	case s.Sequence != 0:
		return fmt.Errorf("sequence %d is past the last committed event, which is %d", s.Sequence, s.now.Sequence)
	case s.Epoch != 0 && s.epoch() != 0:
		return fmt.Errorf("group %s has no epoch %d: its latest is %d", s.group, s.Epoch, s.epoch())
	case s.Epoch != 0:
		return fmt.Errorf("group %s has never had a key", s.group)
	case !s.Time.IsZero() && s.now.Time.IsZero() && s.now.Sequence > 0:
		return ErrNoTimes
	}
	s.capture(s.now)
	return nil
}

func (s *search) before(c *audit.Commit) error {
	if s.current = c; !s.Time.IsZero() && c.Time.After(s.Time) {
		s.find(s.now)
	}
	return s.stop()
}

func (s *search) event(e audit.Event, result projection.Result) error {
	if s.observer != nil {
		if err := s.observer.Event(e, result); err != nil {
			return err
		}
	}
	if e.Seq == s.Sequence && e.Seq < s.current.Through {
		// The replay goes on to the commit's end, whose hash covers this event.
		s.find(Moment{Sequence: e.Seq, Commit: s.current.Number, Time: s.current.Time, MidCommit: true})
	}
	return nil
}

func (s *search) after(c *audit.Commit) error {
	if s.observer != nil {
		if err := s.observer.After(c); err != nil {
			return err
		}
	}
	s.now = Moment{Sequence: c.Through, Commit: c.Number, Time: c.Time}
	if s.Sequence != 0 && s.Sequence == c.Through || s.Epoch != 0 && s.Epoch == s.epoch() {
		s.find(s.now)
	}
	return s.stop()
}

func (s *search) stop() error {
	if s.found && s.observer == nil {
		return audit.ErrStop
	}
	return nil
}

func (s *search) find(m Moment) {
	if !s.found {
		s.found = true
		s.capture(m)
	}
}

func (s *search) epoch() uint64 {
	if g := s.timeline.State().Group(s.group); g != nil {
		return g.Epoch
	}
	return 0
}

func noGroup(name string, m Moment) error {
	return fmt.Errorf("there is no group %s as of sequence %d", name, m.Sequence)
}
