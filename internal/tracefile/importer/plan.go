// Package importer publishes a file of membership events: checked whole before
// anything is sent, in atomic batches, and so that a second run goes on where the
// first one stopped.
//
// Two things keep a row from being applied twice. Its id is derived from the file, so
// the fold detects a duplicate. And since the fold forgets old ids, a journal records how
// many rows have their receipts. The journals of other imports say which rows of a file
// that has grown are old, which means that they were sent before.
package importer

import (
	"bufio"
	"cmp"
	"context"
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

// Options are the settings of an import.
type Options struct {
	// Label makes this a new import of a file that was imported before.
	Label string
	// Actor and Reason go on the rows that have none. They change no id.
	Actor, Reason string
	// SkipInvalid accepts a file that has invalid rows, and leaves those out.
	SkipInvalid bool
	// DryRun makes [Check] fill in [Plan.DryRunTally].
	DryRun bool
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
	// DryRunTally is what the events would do to groups that start empty.
	DryRunTally Tally

	options     Options
	batchEvents int // the most in one batch
	groups      map[string]bool
	spool       spill.File
	hashes      spill.File // for each row, its rowHash and the ID of the rows so far
	old         []bool     // by number: the rows that other imports have sent
}

// A row is a valid event, with its place in the file.
type row struct {
	Line   int
	Number int `json:"-"` // among the valid rows, from 1
	Group  string
	Event  events.Event
}

// Check reads all of a file's rows. It fails if they cannot be read, or misuse ids.
func Check(ctx context.Context, rows iter.Seq2[trace.Row, error], o Options) (*Plan, error) {
	p := &Plan{options: o, batchEvents: maxBatchEvents, groups: map[string]bool{}}
	var err error
	if p.spool, err = spill.NewFile(); err == nil {
		p.hashes, err = spill.NewFile()
	}
	if err == nil {
		err = p.read(ctx, rows)
	}
	if err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

func (p *Plan) read(ctx context.Context, rows iter.Seq2[trace.Row, error]) error {
	buffered, hashes := bufio.NewWriter(p.spool), bufio.NewWriter(p.hashes)
	hash := newFileHash(p.options.Label)
	spool := json.NewEncoder(buffered)
	fold := projection.New(projection.DefaultSettings())
	p.ID = hex.EncodeToString(make([]byte, idBytes)) // a placeholder, as long as the real one

	var ids idUses
	for r, err := range rows {
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		if p.options.Progress != nil {
			p.options.Progress(p.Events + p.Invalid)
		}
		if !p.countRow(&r) {
			continue
		}
		if err := ids.check(&r); err != nil {
			return err
		}
		if p.options.DryRun {
			p.DryRunTally.count(r.Line, fold.Apply(uint64(p.Events), &r.Message).Receipt)
		}
		_, _ = hashes.Write(hash.add(&r)) // Flush repeats an error
		if err := spool.Encode(row{Line: r.Line, Group: r.Group, Event: r.Event}); err != nil {
			return fmt.Errorf("keep the checked rows: %w", err)
		}
	}
	p.ID = hash.id()
	if err := cmp.Or(buffered.Flush(), hashes.Flush()); err != nil {
		return fmt.Errorf("keep the checked rows: %w", err)
	}
	return nil
}

// countRow counts a row, and reports whether it is valid.
func (p *Plan) countRow(r *trace.Row) bool {
	p.Findings.CheckOrder(uint64(r.Line), r.Time)
	if r.Rejection == nil {
		// The id, actor and reason that it is given may make it too large.
		data, err := p.withDefaults(r.Event, math.MaxInt).Encode()
		r.Rejection, _ = errors.AsType[*events.Rejection](err)
		if t := r.Time.UTC(); t.Year() > 0 && t.Year() <= 9999 && len(data) <= events.MaxEventLen-len(`,"time":""`+time.RFC3339Nano) {
			r.Event.Time = t
		}
	}
	if r.Rejection != nil {
		p.Invalid++
		p.Findings.CountInvalid(r)
		return false
	}
	p.Events++
	p.groups[r.Group] = true
	if r.Event.Op == events.OpJoin && r.Event.KeyID.IsZero() {
		p.Keyless++
	}
	return true
}

// withDefaults fills in the id, actor and reason of the event with this number, from 1.
func (p *Plan) withDefaults(e events.Event, number int) events.Event {
	if e.ID == "" {
		e.ID = fmt.Sprintf("import-%s-%d", p.ID, number)
	}
	e.Actor, e.Reason = cmp.Or(e.Actor, p.options.Actor), cmp.Or(e.Reason, p.options.Reason)
	return e
}

// rows yields the valid rows, in order.
func (p *Plan) rows() iter.Seq2[row, error] {
	return func(yield func(row, error) bool) {
		spool := json.NewDecoder(io.NewSectionReader(p.spool, 0, math.MaxInt64))
		for number := 1; number <= p.Events; number++ {
			r := row{Number: number}
			if err := spool.Decode(&r); err != nil {
				yield(r, fmt.Errorf("read the checked rows back: %w", err))
				return
			}
			if !yield(r, nil) {
				return
			}
		}
	}
}

// Groups returns the groups that the events name, in order.
func (p *Plan) Groups() []string { return slices.Sorted(maps.Keys(p.groups)) }

// Close discards the rows.
func (p *Plan) Close() {
	p.spool.Discard()
	p.hashes.Discard()
}

// Refusal says why the plan, which was made from file, must not be sent. It is nil if it may be.
func (p *Plan) Refusal(file *trace.Reader) error {
	switch name := file.Name(); {
	case file.UsedDefaultGroup():
		return fmt.Errorf("%s %w", name, trace.ErrNoGroup)
	case p.Invalid > 0 && !p.options.SkipInvalid:
		return fmt.Errorf("%s has invalid rows (%d), so nothing was sent: correct them, leave them out with --where, or give --skip-invalid", name, p.Invalid)
	case p.Findings.NewestFirst() && file.Order() == "":
		return fmt.Errorf("%s runs backwards in time and would readmit those who left, so nothing was sent: "+
			"give --order time to sort it, or --order file to send it as it is", name)
	case p.Events == 0:
		return fmt.Errorf("%s has no events", name)
	}
	return nil
}
