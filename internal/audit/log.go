package audit

import (
	"errors"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit/archive"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/trust"
)

// Errors about the key, which come before any replay.
var (
	ErrWrongKey = errors.New("the log is signed with another key than the trusted one")
	ErrNoKey    = errors.New("the log does not start by naming its key")
)

// A Log is a Source with the key to check it by. It can be replayed once.
type Log struct {
	// Progress, if not nil, is told how many events are done after each commit.
	Progress func(events uint64)

	reader   *reader
	ledger   *ledger.Ledger
	head     ledger.Head
	headTime time.Time
	trusted  bool
	strays   uint64
	tail     Tail
	// respelled are the events whose exact subjects no commit hashes yet.
	respelled []uint64
	// keys is zero unless the Log is trusted.
	keys trust.Set
}

// Open returns the Log of a source, to be checked against trusted keys.
func Open[K signed.Keys](source Source, keys K) (*Log, error) {
	first, key := readFirst(source), signed.SetOf(keys).First()
	if claimed, ok := claimedKey(source.Namespace(), first); ok && claimed != key {
		return nil, ErrWrongKey
	}
	l := newLog(source, key, first)
	l.trusted, l.keys = true, signed.SetOf(keys)
	return l, nil
}

// OpenUntrusted checks a log against the key that it claims for itself. That finds
// accidents, but whoever can write a whole log can claim any key.
func OpenUntrusted(source Source) (*Log, error) {
	first := readFirst(source)
	claimed, ok := claimedKey(source.Namespace(), first)
	if !ok && len(first) > 0 {
		return nil, ErrNoKey
	}
	return newLog(source, claimed, first), nil
}

// readFirst returns the two records that start every log: a master and its commit.
// A Source repeats its error, so the replay will get any again, and report its place.
func readFirst(source Source) (first []events.Record) {
	for len(first) < 2 {
		record, err := source.Next(archive.Rekey)
		if err != nil {
			break
		}
		first = append(first, record)
	}
	return first
}

// claimedKey requires both records to have one key, so that a change to one of them is
// reported as a fault and not as a wrong key.
func claimedKey(ns events.Namespace, first []events.Record) (trust.Key, bool) {
	if len(first) < 2 {
		return trust.Key{}, false
	}
	key, ok := ledger.ClaimedKey(ns, first[0])
	_, _, err := ledger.OpenCommit(signed.NewVerifier(key, ns), first[1])
	return key, ok && err == nil
}

func newLog(source Source, key trust.Key, first []events.Record) *Log {
	v := signed.NewVerifier(key, source.Namespace())
	origin := ledger.Origin(v)
	return &Log{
		reader: &reader{source: source, unread: first, assembler: ledger.NewAssembler(v, origin)},
		ledger: ledger.New(v),
		head:   origin,
	}
}

// Only makes the replay fold one group, and check only the hashes of the others.
func (l *Log) Only(group string) { l.reader.assembler.Only(group) }

// Trusted reports whether the key came from outside the log.
func (l *Log) Trusted() bool { return l.trusted }

// State returns the groups as the replay has left them so far.
func (l *Log) State() *projection.State { return l.ledger.State() }

// Head returns the last commit that passed its checks.
func (l *Log) Head() ledger.Head { return l.head }

// Tail is zero until a replay has reached the end of the log.
func (l *Log) Tail() Tail { return l.tail }
