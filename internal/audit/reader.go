package audit

import (
	"errors"
	"fmt"
	"io"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit/archive"
	"github.com/keygrove/keygrove/internal/ledger"
)

// A reader gives a Source's records to a replay, and names the place of any damage.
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
		if errors.Is(err, io.EOF) || !yield(record, r.place(archive.Rekey, err)) || err != nil {
			return
		}
	}
}

// committedEvents is asked only for events that a commit covers, so it never simply ends.
func (r *reader) committedEvents(yield func(events.Record, error) bool) {
	for {
		record, err := r.source.Next(archive.Membership)
		if errors.Is(err, io.EOF) {
			err = r.missingEvent(r.assembler.Head().Commit)
		}
		if err != nil {
			yield(record, r.place(archive.Membership, err))
			return
		}
		if r.lastEvent = record.Seq; !yield(record, nil) {
			return
		}
	}
}

// missingEvent reports the fault at the record that an archive has instead, if that one is a repeat.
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
