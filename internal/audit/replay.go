package audit

import (
	"cmp"
	"context"
	"errors"
	"iter"

	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/projection"
)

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
