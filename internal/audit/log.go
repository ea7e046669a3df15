package audit

import (
	"cmp"
	"context"
	"errors"
	"iter"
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

// Replay folds the committed events. It checks each commit's signature and hashes,
// and that each receipt and each rekey's structure is what the fold gives. An error
// in the log itself is a [*ledger.Fault].
func (l *Log) Replay(ctx context.Context, o Observer) error {
	return l.replay(ctx, ledger.Checks{}, o)
}

// Events yields the committed membership events, rejected ones and duplicates too,
// with the checks of [Log.Replay].
func (l *Log) Events(ctx context.Context) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		err := l.Replay(ctx, Observer{Event: func(e Event, _ projection.Result) error {
			if !yield(e, nil) {
				return ErrStop
			}
			return nil
		}})
		if err != nil {
			yield(Event{}, err)
		}
	}
}

func (l *Log) replay(ctx context.Context, checks ledger.Checks, o Observer) error {
	switch err := l.foldAll(ctx, l.reader.rekeyRecords, l.reader.committedEvents, checks, o); {
	case errors.Is(err, ErrStop):
		return nil
	case err != nil:
		return err
	}
	return l.checkTail()
}

func (l *Log) foldAll(ctx context.Context, rekey, membership ledger.Records, checks ledger.Checks, o Observer) error {
	o, checks.Keys = o.WithDefaults(), l.keys
	checks.Applied = func(e *ledger.Entry, result projection.Result) error {
		if e.Respelled != "" {
			l.respelled = append(l.respelled, e.Seq)
		}
		return o.Event(Event{e.Seq, e.Stored.UTC(), &e.Message}, result)
	}
	return ledger.Replay(ctx, l.reader.assembler, rekey, membership, func(b *ledger.Batch) error {
		return cmp.Or(l.fold(b, checks, o), ctx.Err())
	})
}

func (l *Log) fold(batch *ledger.Batch, checks ledger.Checks, o Observer) error {
	commit := &Commit{Number: batch.Commit.Number, Time: batch.Commit.Time.UTC(), Through: batch.Commit.Membership.Seq, Master: batch.Commit.Master}
	if err := o.Before(commit); err != nil {
		return err
	}
	step, err := l.ledger.Fold(batch, checks)
	if err != nil {
		return err
	}
	if batch.Commit.Rules > 1 {
		l.respelled = nil // this commit hashes their exact subjects
	}
	if step.Installed != nil && step.Installed.Recovery {
		commit.Recovery = &Recovery{Commit: commit.Number, AfterEvent: commit.Through, Time: commit.Time, Since: l.headTime}
	}
	l.head, l.headTime, l.strays = batch.Head, commit.Time, l.strays+uint64(batch.Strays)
	if l.Progress != nil {
		l.Progress(commit.Through)
	}
	for i, r := range step.Rekeys {
		commit.Rekeys = append(commit.Rekeys, Rekey{Group: r.Group, Keys: len(r.Nodes), Bytes: len(batch.Records[i].Data)})
	}
	return o.After(commit)
}
