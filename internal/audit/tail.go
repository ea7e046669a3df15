package audit

import (
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/keygrove/keygrove/internal/audit/archive"
	"github.com/keygrove/keygrove/internal/ledger"
)

// A Tail counts what follows the last commit, which no signature covers.
type Tail struct {
	Events uint64 // not yet committed
	Strays uint64 // records of the rekey stream
}

// checkTail runs once the reader's goroutine has ended.
func (l *Log) checkTail() error {
	if err := l.reader.readTail(); err != nil {
		return err
	}
	if err := l.checkLoose(); err != nil {
		return err
	}
	l.tail = Tail{Events: l.reader.lastEvent - l.head.Membership.Seq, Strays: l.reader.assembler.Tip().Seq - l.head.Rekey.Seq}
	return nil
}

// checkLoose allows stray records after a commit. But a stream with no commit at all is not this key's log.
func (l *Log) checkLoose() error {
	if assembler := l.reader.assembler; l.head.Commit == 0 || l.ledger.CheckLoose(assembler.Loose()) != nil {
		return assembler.End()
	}
	return nil
}

// readTail reads the events that no commit covers, and checks that both streams reach
// as far as the source says.
func (r *reader) readTail() error {
	var missing error
	for {
		record, err := r.source.Next(archive.Membership)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return cmp.Or(missing, r.locate(archive.Membership, err))
		}
		if missing != nil {
			continue
		}
		if missing = (ledger.Tip{Seq: r.lastEvent}).CheckNext(archive.Membership.In(r.source.Namespace()), record); missing == nil {
			r.lastEvent++
		} else if record.Seq <= r.lastEvent {
			return missing // a repeat, which nothing further on can explain
		}
	}
	if err := cmp.Or(r.checkRekeysEnded(), missing); err != nil {
		return err
	}
	ends, err := r.source.End()
	if err != nil {
		return r.locate(archive.Rekey, err)
	}
	return cmp.Or(r.checkEnd(archive.Rekey, ends.Rekey), r.checkEnd(archive.Membership, ends.Membership))
}

// checkRekeysEnded returns a fault if an archive's rekey stream goes on after events
// that no commit covers. The next commit tells a damaged record from a moved one.
func (r *reader) checkRekeysEnded() error {
	expected := r.last(archive.Rekey) + 1
	for record, err := range r.rekeyRecords {
		var batch *ledger.Batch
		if err == nil {
			batch, err = r.assembler.Add(record)
		}
		if err != nil {
			return err
		} else if batch != nil {
			break
		}
	}
	if r.last(archive.Rekey) < expected {
		return nil
	}
	return r.faultAt(archive.Rekey, expected, "the record is out of place: events that no commit covers come before it")
}

func (r *reader) checkEnd(s archive.Stream, end uint64) error {
	switch last := r.last(s); {
	case last < end:
		return r.fault(s, fmt.Sprintf("the record is missing: the stream had reached sequence %d", end))
	case last > end:
		return r.faultAt(s, end+1, "the record was added after the export")
	}
	return nil
}
