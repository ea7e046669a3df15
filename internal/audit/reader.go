package audit

import (
	"errors"
	"fmt"
	"io"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit/archive"
	"github.com/keygrove/keygrove/internal/ledger"
)

// A reader gives a Source's records to a replay, and reports any damage as a fault.
type reader struct {
	source    Source
	unread    []events.Record // of the rekey stream, taken from the source early
	assembler *ledger.Assembler
	lastEvent uint64
}

func (r *reader) rekeyRecords(yield func(events.Record, error) bool) {
	for _, record := range r.unread {
		if r.unread = r.unread[1:]; !yield(record, nil) {
			return
		}
	}
	for {
		record, err := r.source.Next(archive.Rekey)
		if errors.Is(err, io.EOF) || !yield(record, r.locate(archive.Rekey, err)) || err != nil {
			return
		}
	}
}

// committedEvents is read only as far as a commit covers, so the end of the stream is a fault.
func (r *reader) committedEvents(yield func(events.Record, error) bool) {
	for {
		record, err := r.source.Next(archive.Membership)
		if errors.Is(err, io.EOF) {
			err = r.missingEvent(r.assembler.Head().Commit)
		}
		if err != nil {
			yield(record, r.locate(archive.Membership, err))
			return
		}
		if r.lastEvent = record.Seq; !yield(record, nil) {
			return
		}
	}
}

// missingEvent returns the fault for an event that is absent. If an archive has a repeated
// rekey record in its place, the fault is at that record.
func (r *reader) missingEvent(commit uint64) error {
	if record, err := r.source.Next(archive.Rekey); err == nil && record.Seq <= r.last(archive.Rekey) {
		return r.faultAt(archive.Rekey, record.Seq, fmt.Sprintf("the record comes again, among the events of commit %d", commit))
	}
	return r.fault(archive.Membership, fmt.Sprintf("the event is missing or out of place, and commit %d covers it", commit))
}

func (r *reader) last(s archive.Stream) uint64 {
	if s == archive.Membership {
		return r.lastEvent
	}
	return r.assembler.Tip().Seq
}

// locate turns damage to an archive into a fault at the record that was expected.
func (r *reader) locate(s archive.Stream, err error) error {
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
