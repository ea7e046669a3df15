// Package importer publishes a file of membership events: checked whole before
// anything is sent, in atomic batches, and so that a second run goes on where the
// first one stopped.
//
// Two things keep a row from being applied twice. Its id follows from the file, so
// the fold knows a repeat. And since the fold remembers ids only so long, a journal
// says how many rows have their receipts.
package importer

import (
	"bufio"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/spill"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
	"github.com/keygrove/keygrove/projection"
)

// Options shape the events of an import.
type Options struct {
	// Label makes this a new import of a file that was imported before.
	Label string
	// Actor and Reason go on the rows that have none. They change no id.
	Actor, Reason string
	// SkipInvalid accepts a file that has invalid rows, and leaves those out.
	SkipInvalid bool
	// Rehearse has the check fill in [Plan.Rehearsal].
	Rehearse bool
	// Progress, if not nil, is told how many rows are checked.
	Progress func(rows int)
}

// A Plan is a file that has been read to its end. It keeps the valid rows in a
// temporary file, so what is sent is what was checked. Close it when done.
type Plan struct {
	// ID is a hash of the label and the valid rows, however the file spelled them.
	ID string
	// Events and Invalid count the rows that will and will not be sent.
	Events, Invalid int
	// Keyless counts the joins that have no key_id.
	Keyless int
	// Findings are the invalid rows, and those out of time order.
	Findings trace.Findings
	// Rehearsal is what the events would do to groups that start empty.
	Rehearsal Tally

	options Options
	groups  map[string]bool
	spool   spill.File
}

// A row is a valid event, with its place in the file.
type row struct {
	Line  int
	Group string
	Event events.Event
}

const idBytes = 12

// Check reads all of a file's rows. It fails if they cannot be read, or misuse ids.
func Check(ctx context.Context, rows iter.Seq2[trace.Row, error], o Options) (*Plan, error) {
	spool, err := spill.NewFile()
	if err != nil {
		return nil, err
	}
	p := &Plan{options: o, groups: map[string]bool{}, spool: spool}
	if err := p.read(ctx, rows); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

func (p *Plan) read(ctx context.Context, rows iter.Seq2[trace.Row, error]) error {
	digest, buffered := sha256.New(), bufio.NewWriter(p.spool)
	spool := json.NewEncoder(buffered)
	fold := projection.New(projection.DefaultSettings())
	fmt.Fprintf(digest, "keygrove import %q\n", p.options.Label)
	p.ID = hex.EncodeToString(make([]byte, idBytes)) // a stand-in, as long as the real one

	var ids idUses
	for r, err := range rows {
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		if p.options.Progress != nil {
			p.options.Progress(p.Events + p.Invalid)
		}
		if !p.admit(&r) {
			continue
		}
		if err := ids.check(&r); err != nil {
			return err
		}
		if p.options.Rehearse {
			p.Rehearsal.count(r.Line, fold.Apply(uint64(p.Events), &r.Message).Receipt)
		}
		hashRow(digest, &r)
		if err := spool.Encode(row{r.Line, r.Group, r.Event}); err != nil {
			return fmt.Errorf("keep the checked rows: %w", err)
		}
	}
	p.ID = hex.EncodeToString(digest.Sum(nil)[:idBytes])
	if err := buffered.Flush(); err != nil {
		return fmt.Errorf("keep the checked rows: %w", err)
	}
	return nil
}

// admit counts a row, and reports whether it is valid.
func (p *Plan) admit(r *trace.Row) bool {
	p.Findings.CheckOrder(uint64(r.Line), r.Time)
	rejection := r.Rejection
	if rejection == nil {
		// The id, actor and reason that it is given may make it too large.
		_, err := p.complete(r.Event, math.MaxInt).Encode()
		rejection, _ = errors.AsType[*events.Rejection](err)
	}
	if rejection != nil {
		p.Invalid++
		p.Findings.Count(uint64(r.Line), events.Receipt{Outcome: events.Rejected, Code: rejection.Code, Reason: rejection.Reason})
		return false
	}
	p.Events++
	p.groups[r.Group] = true
	if r.Event.Op == events.OpJoin && r.Event.KeyID.IsZero() {
		p.Keyless++
	}
	return true
}

// hashRow must never change, or a new release would apply an old import again. The
// time counts, since the same change on another day is another change.
func hashRow(digest io.Writer, r *trace.Row) {
	e, secrecy := &r.Event, ""
	if e.BackwardSecrecy != nil {
		secrecy = fmt.Sprint(*e.BackwardSecrecy)
	}
	for _, text := range [...]string{
		r.Time.UTC().Format(time.RFC3339Nano), r.Group, string(e.Op), e.Member, e.Weight.String(), e.KeyID.String(),
		string(e.Algorithm), secrecy, e.MinWeight.String(), e.ID, e.Actor, e.Reason,
	} {
		fmt.Fprintf(digest, "%d:%s", len(text), text)
	}
}

// complete fills in what the plan's event with this number, from 1, leaves out.
func (p *Plan) complete(e events.Event, number int) events.Event {
	if e.ID == "" {
		e.ID = fmt.Sprintf("import-%s-%d", p.ID, number)
	}
	e.Actor, e.Reason = cmp.Or(e.Actor, p.options.Actor), cmp.Or(e.Reason, p.options.Reason)
	return e
}

// Groups returns the groups that the events name, in order.
func (p *Plan) Groups() []string { return slices.Sorted(maps.Keys(p.groups)) }

// Close discards the rows.
func (p *Plan) Close() { p.spool.Discard() }
