// Package compare runs placement algorithms side by side over the same traffic, in
// one pass and in memory proportional to the current membership.
package compare

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/tree"
)

// An Event is a row of a trace or a record of a log.
type Event struct {
	Seq      uint64    // rises from event to event
	Position uint64    // its line or its sequence, for findings
	Time     time.Time // may be zero
	events.Message
}

// FromTrace numbers a trace's rows as a log would.
func FromTrace(rows iter.Seq2[trace.Row, error]) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		var seq uint64
		for row, err := range rows {
			if seq++; !yield(Event{Seq: seq, Position: uint64(row.Line), Time: row.Time, Message: row.Message}, err) {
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
	// Deployed says that the traffic is a log, so the algorithms that it configures are really in use.
	Deployed bool
	Progress func(events int64)
}

// ErrNoTimes is returned for a batch window on traffic that has no times.
var ErrNoTimes = errors.New("a batch window needs times, and these events have none")

// chunkSize is how many events are read before the algorithms run on them.
const chunkSize = 8192

// Run compares the algorithms on the traffic.
func Run(ctx context.Context, traffic iter.Seq2[Event, error], c Config) (*Report, error) {
	if !slices.Contains(c.Algorithms, c.Baseline) {
		return nil, fmt.Errorf("the baseline %q is not among the algorithms", c.Baseline)
	}
	r := newComparison(c)
	for e, err := range traffic {
		if err != nil {
			return nil, err
		}
		r.add(&e)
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

// A comparison is the state of one [Run].
type comparison struct {
	Config
	// configured folds the events with the settings that they configure, and decides each outcome.
	configured *projection.State
	groups     map[string]*group
	findings   trace.Findings
	summary    Summary
	members    int
	untimed    int // imported events that do not carry their rows' times
	now        time.Time

	meters  map[tree.Algorithm]*meter
	batches map[tree.Algorithm][]*batcher
	chunk   []change
}

func newComparison(c Config) *comparison {
	r := &comparison{
		Config:     c,
		configured: projection.New(projection.DefaultSettings()),
		groups:     map[string]*group{},
		meters:     map[tree.Algorithm]*meter{tree.Balanced: newMeter(tree.Balanced)}, // classic LKH's tree
		batches:    map[tree.Algorithm][]*batcher{},
	}
	for _, a := range c.Algorithms {
		r.meters[a] = newMeter(a)
		for _, window := range c.Windows {
			r.batches[a] = append(r.batches[a], &batcher{forest: forest{algorithm: a}, window: window})
		}
	}
	return r
}

func (r *comparison) add(e *Event) {
	s := &r.summary
	s.Events++
	r.findings.CheckOrder(e.Position, e.Time)
	configures := e.Event.Op == events.OpConfigure
	if configures {
		r.configured.Commit() // so that the next Commit shows whether the settings call for a new key
	}
	result := r.configured.Apply(e.Seq, &e.Message)
	r.findings.Count(e.Position, result.Receipt)
	switch result.Receipt.Outcome {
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
		s.Include(e.Time)
	}
	if e.Event.Time.IsZero() && strings.HasPrefix(e.Event.ID, "import-") {
		r.untimed++
	}
	if !configures || len(r.configured.Commit()) > 0 {
		r.addChange(e.Event.Op, result)
	}
}

func (r *comparison) addChange(op events.Op, result projection.Result) {
	folded := result.Group
	g := r.groups[folded.Name]
	if g == nil {
		g = &group{name: folded.Name, index: len(r.groups)}
		r.groups[g.name] = g
	}
	g.keys, g.peakMembers = g.keys+int64(result.Keys), max(g.peakMembers, folded.Tree.Len())
	c := change{op: op, group: g, slot: result.Leaf.Slot(), secrecy: folded.Settings.BackwardSecrecy, time: r.now}
	switch op {
	case events.OpJoin:
		r.members++
		c.weight = folded.Tree.Weight(result.Leaf)
	case events.OpReweigh:
		c.weight = folded.Tree.Weight(result.Leaf)
	case events.OpLeave:
		r.members--
	default:
	}
	c.members, r.summary.PeakMembers = r.members, max(r.summary.PeakMembers, r.members)
	r.chunk = append(r.chunk, c)
}

// flush runs every algorithm on the chunk. They share no mutable state.
func (r *comparison) flush() {
	var running sync.WaitGroup
	run := func(apply func(*change)) {
		running.Go(func() {
			for i := range r.chunk {
				apply(&r.chunk[i])
			}
		})
	}
	for a, meter := range r.meters {
		run(meter.apply)
		for _, batcher := range r.batches[a] {
			run(batcher.apply)
		}
	}
	running.Wait()
	r.chunk = r.chunk[:0]
}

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
			if wanted && !yield(Event{Seq: e.Seq, Position: e.Seq, Time: cmp.Or(e.Claimed(), e.Time), Message: *e.Message}, nil) {
				return
			}
		}
	}
}
