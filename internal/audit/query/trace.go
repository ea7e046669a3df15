package query

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/tree"
)

// A Trace is the log that a file's rows would make if each were committed alone, at its
// own time or else at that of the row before.
type Trace struct {
	// Progress, if not nil, is told how many rows are done after each.
	Progress func(events uint64)
	// Findings holds the rows that were not applied, and those out of time order.
	Findings trace.Findings

	rows      iter.Seq2[trace.Row, error]
	algorithm tree.Algorithm
	state     *projection.State
	done      uint64
	now       time.Time
}

// NewTrace returns the Trace of some rows. An algorithm, if given, holds whatever the
// rows configure.
func NewTrace(rows iter.Seq2[trace.Row, error], algorithm tree.Algorithm) *Trace {
	settings := projection.DefaultSettings()
	settings.Algorithm = cmp.Or(algorithm, settings.Algorithm)
	return &Trace{rows: rows, algorithm: algorithm, state: projection.New(settings)}
}

// State implements [Timeline].
func (t *Trace) State() *projection.State { return t.state }

// Replay implements [Timeline]. It reads to the end even if the observer stops it,
// since a later row may turn out to belong earlier.
func (t *Trace) Replay(ctx context.Context, o audit.Observer) error {
	o = o.WithDefaults()
	stopped := false
	for row, err := range t.rows {
		if err = cmp.Or(err, ctx.Err()); err == nil && !stopped {
			err = t.commit(&row, o)
		}
		if errors.Is(err, audit.ErrStop) {
			stopped = true
		} else if err != nil {
			return err
		}
		t.Findings.CheckOrder(uint64(row.Line), row.Time)
	}
	return nil
}

func (t *Trace) commit(row *trace.Row, o audit.Observer) error {
	if t.done++; t.Progress != nil {
		t.Progress(t.done)
	}
	if !row.Time.IsZero() {
		t.now = row.Time.UTC()
	}
	if row.Event.Algorithm != "" && t.algorithm != "" {
		row.Event.Algorithm = events.Algorithm(t.algorithm)
	}
	c := &audit.Commit{Number: t.done, Time: t.now, Through: t.done}
	if err := o.Before(c); err != nil {
		return err
	}
	row.Stored = t.now
	result := t.state.Apply(t.done, &row.Message)
	t.Findings.Count(uint64(row.Line), result.Receipt)
	if err := o.Event(audit.Event{Seq: t.done, Time: t.now, Message: &row.Message}, result); err != nil {
		return err
	}
	for _, r := range t.state.Commit() {
		event := rekey.NewEvent(rekey.Header{Group: r.Group.Name, Epoch: r.Group.Epoch, Rules: projection.Rules}, &r.Group.Tree, r.Nodes)
		c.Rekeys = append(c.Rekeys, audit.Rekey{Group: r.Group, Keys: len(r.Nodes), Bytes: event.Size()})
	}
	return o.After(c)
}
