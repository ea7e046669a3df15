// Package compare runs placement algorithms side by side over the same traffic, in
// one pass and in memory that follows the live membership.
package compare

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/tree"
)

// An Event is a row of a trace or a record of a log.
type Event struct {
	Seq   uint64    // rises from event to event
	Place uint64    // what findings call it: its line, or its sequence
	Time  time.Time // may be zero
	events.Message
}

// FromTrace numbers a trace's rows as a log would.
func FromTrace(rows iter.Seq2[trace.Row, error]) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		var seq uint64
		for row, err := range rows {
			if seq++; !yield(Event{Seq: seq, Place: uint64(row.Line), Time: row.Time, Message: row.Message}, err) {
				return
			}
		}
	}
}

// Config says what to compare.
type Config struct {
	Algorithms []tree.Algorithm
	Baseline   tree.Algorithm  // one of Algorithms
	Windows    []time.Duration // batch windows to try, each above zero
	Progress   func(events int64)
}

// ErrNoTimes is returned for a batch window on traffic that has no times.
var ErrNoTimes = errors.New("a batch window needs times, and these events have none")

// chunkSize is how many events the folds take between meetings.
const chunkSize = 2048

// Run compares the algorithms on the traffic.
func Run(ctx context.Context, traffic iter.Seq2[Event, error], c Config) (*Report, error) {
	if !slices.Contains(c.Algorithms, c.Baseline) {
		return nil, fmt.Errorf("the baseline %q is not among the algorithms", c.Baseline)
	}
	r := newRace(c)
	for e, err := range traffic {
		if err != nil {
			return nil, err
		}
		r.take(&e)
		if r.summary.Events%chunkSize == 0 {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			r.flush()
			if c.Progress != nil {
				c.Progress(r.summary.Events)
			}
		}
	}
	r.flush()
	if len(c.Windows) > 0 && r.summary.Applied > 0 && r.summary.From.IsZero() {
		return nil, ErrNoTimes
	}
	return r.report(), nil
}

// A race is a comparison under way.
type race struct {
	Config
	// recorded folds the events as they were given, and so decides each outcome.
	// The other folds see only what it applied, and need not remember ids.
	recorded *projection.State
	findings trace.Findings
	summary  Summary
	members  int
	now      time.Time

	lanes   map[tree.Algorithm]*lane
	batches map[tree.Algorithm][]*batcher
	chunk   []change
}

// A change is an applied event, as the folds under test see it.
type change struct {
	Event
	members int // in all groups, afterwards
}

func newRace(c Config) *race {
	r := &race{
		Config:   c,
		recorded: projection.New(projection.DefaultSettings()),
		lanes:    map[tree.Algorithm]*lane{tree.Balanced: newLane(tree.Balanced)}, // classic LKH's tree
		batches:  map[tree.Algorithm][]*batcher{},
	}
	for _, a := range c.Algorithms {
		r.lanes[a] = newLane(a)
		for _, window := range c.Windows {
			r.batches[a] = append(r.batches[a], &batcher{fold: newFold(a), window: window})
		}
	}
	return r
}

func (r *race) take(e *Event) {
	s := &r.summary
	s.Events++
	r.findings.CheckOrder(e.Place, e.Time)
	receipt := r.recorded.Apply(e.Seq, &e.Message).Receipt
	r.findings.Count(e.Place, receipt)
	switch receipt.Outcome {
	case events.Rejected:
		s.Rejected++
		return
	case events.Duplicate:
		s.Duplicates++
		return
	case events.Applied:
		s.Applied++
	}

	if !e.Time.IsZero() {
		r.now = e.Time
		s.span(e.Time)
	}
	switch e.Event.Op {
	case events.OpJoin:
		r.members++
	case events.OpLeave:
		r.members--
	default:
	}
	s.PeakMembers = max(s.PeakMembers, r.members)
	e.Time, e.Event.ID, e.Event.Actor, e.Event.Reason = r.now, "", "", ""
	r.chunk = append(r.chunk, change{*e, r.members})
}

// flush plays the chunk through every fold. The folds share nothing.
func (r *race) flush() {
	var folds sync.WaitGroup
	play := func(apply func(*change)) {
		folds.Go(func() {
			for i := range r.chunk {
				apply(&r.chunk[i])
			}
		})
	}
	for a, lane := range r.lanes {
		play(lane.apply)
		for _, batcher := range r.batches[a] {
			play(batcher.apply)
		}
	}
	folds.Wait()
	r.chunk = r.chunk[:0]
}
