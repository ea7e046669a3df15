package audit

import (
	"errors"
	"fmt"
	"io"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit/archive"
	"github.com/keygrove/keygrove/internal/ledger"
)

// A reader does all the work that needs no fold, so that it can run beside the fold:
// it hashes and parses records, and checks the signatures of commits.
type reader struct {
	source     Source
	unread     []events.Record // of the rekey stream, taken from the source early
	assembler  *ledger.Assembler
	membership ledger.Tip
}

// A part is some of the events that a batch covers. Every batch has at least one.
type part struct {
	batch   *ledger.Batch
	entries []ledger.Entry
}

const partEntries = 256

// parts yields the committed log. What was read before an error comes first, since it
// may hold an earlier fault.
func (r *reader) parts(yield func(part, error) bool) {
	for {
		batch, err := r.nextBatch()
		if errors.Is(err, io.EOF) {
			return
		}
		for more := err == nil; more; {
			var entries []ledger.Entry
			if entries, err = r.nextEntries(batch.Commit); !yield(part{batch, entries}, nil) {
				return
			}
			more = err == nil && r.membership.Seq < batch.Commit.Membership.Seq
		}
		if err != nil {
			yield(part{}, err)
			return
		}
	}
}

func (r *reader) nextBatch() (batch *ledger.Batch, err error) {
	for batch == nil && err == nil {
		var record events.Record
		if len(r.unread) > 0 {
			record, r.unread = r.unread[0], r.unread[1:]
		} else if record, err = r.source.Next(archive.Rekey); err != nil {
			return nil, r.place(archive.Rekey, err)
		}
		batch, err = r.assembler.Add(record)
	}
	return batch, err
}

func (r *reader) nextEntries(c *ledger.Commit) ([]ledger.Entry, error) {
	left := c.Membership.Seq - min(r.membership.Seq, c.Membership.Seq)
	entries := make([]ledger.Entry, min(left, partEntries))
	for i := range entries {
		err := r.nextEntry(&entries[i])
		if errors.Is(err, io.EOF) {
			err = r.missingEvent(c)
		}
		if err != nil {
			return entries[:i], err
		}
	}
	return entries, nil
}

// missingEvent blames the record that an archive has instead, if that one is a repeat.
func (r *reader) missingEvent(c *ledger.Commit) error {
	if record, err := r.source.Next(archive.Rekey); err == nil && record.Seq <= r.last(archive.Rekey) {
		return r.faultAt(archive.Rekey, record.Seq, fmt.Sprintf("the record comes again, among the events of commit %d", c.Number))
	}
	return r.fault(archive.Membership, fmt.Sprintf("the event is missing or out of place, and commit %d covers it", c.Number))
}

func (r *reader) nextEntry(e *ledger.Entry) error {
	record, err := r.source.Next(archive.Membership)
	if err != nil {
		return r.place(archive.Membership, err)
	}
	return r.extend(e, record)
}

func (r *reader) extend(e *ledger.Entry, record events.Record) (err error) {
	if *e, err = ledger.NextEntry(r.source.Namespace(), r.membership, record); err == nil {
		r.membership = e.Tip
	}
	return err
}

func (r *reader) last(s archive.Stream) uint64 {
	if s == archive.Membership {
		return r.membership.Seq
	}
	return r.assembler.Tip().Seq
}

// place turns damage to an archive into a fault at the record that was due.
func (r *reader) place(s archive.Stream, err error) error {
	if damage, ok := errors.AsType[*archive.DamageError](err); ok {
		return r.fault(s, damage.Error())
	}
	return err
}

func (r *reader) fault(s archive.Stream, problem string) error {
	return r.faultAt(s, r.last(s)+1, problem)
}

func (r *reader) faultAt(s archive.Stream, seq uint64, problem string) error {
	return &ledger.Fault{Stream: s.In(r.source.Namespace()), Seq: seq, Problem: problem}
}
