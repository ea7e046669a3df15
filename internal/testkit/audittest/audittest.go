// Package audittest puts a log that a test built where an audit can read it.
package audittest

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/audit/archive"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
	"github.com/keygrove/keygrove/ops"
)

// Source returns a log's streams as they are now.
func Source(l *ledgertest.Log) audit.Source {
	return &memory{l.Signer.Namespace, archive.Ends{Membership: uint64(len(l.Membership)), Rekey: uint64(len(l.Rekey))},
		map[archive.Stream][]events.Record{archive.Membership: l.Membership, archive.Rekey: l.Rekey}}
}

type memory struct {
	namespace events.Namespace
	ends      archive.Ends
	unread    map[archive.Stream][]events.Record
}

func (m *memory) Namespace() events.Namespace { return m.namespace }
func (m *memory) End() (archive.Ends, error)  { return m.ends, nil }

func (m *memory) Next(s archive.Stream) (events.Record, error) {
	records := m.unread[s]
	if len(records) == 0 {
		return events.Record{}, io.EOF
	}
	m.unread[s] = records[1:]
	return records[0], nil
}

// Open returns a log ready to replay.
func Open(t testing.TB, l *ledgertest.Log) *audit.Log {
	t.Helper()
	log, err := audit.Open(Source(l), l.Signer.Key)
	must(t, err)
	return log
}

// Archive returns a log's archive as plain text, including any damage.
func Archive(t testing.TB, l *ledgertest.Log) []byte {
	t.Helper()
	var out bytes.Buffer
	copying := audit.NewCopy(Source(l), &out, false)
	log, err := audit.Open(copying, l.Signer.Key)
	must(t, err)
	err = log.Replay(t.Context(), audit.Observer{})
	if _, isFault := errors.AsType[*ledger.Fault](err); !isFault {
		must(t, err)
	}
	must(t, copying.Finish())
	return out.Bytes()
}

// Commit stores the waiting events on a server, commits them with the times that the
// server gave them, and stores the commits. The server holds nothing else.
func Commit(t testing.TB, l *ledgertest.Log, server *ops.Log) {
	t.Helper()
	stored := store(t, server.Membership, l.Membership)
	for r, err := range server.Membership.Read(t.Context(), stored, uint64(len(l.Membership))) {
		must(t, err)
		l.Membership[r.Seq-1] = r
	}
	l.Now = time.Now()
	l.Commit()
	store(t, server.Rekey, l.Rekey)
}

// store appends the records that a stream lacks, and returns how many it had.
func store(t testing.TB, s *ops.Stream, records []events.Record) uint64 {
	t.Helper()
	stored, err := s.Last(t.Context())
	must(t, err)
	for batch := range slices.Chunk(records[stored:], 100) {
		_, err := s.Append(t.Context(), batch)
		must(t, err)
	}
	return stored
}

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}
