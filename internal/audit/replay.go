package audit

import (
	"cmp"
	"context"
	"errors"
	"io"
	"iter"
	"time"

	"github.com/keygrove/keygrove/internal/base/feed"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/projection"
)

const partsAhead = 32

// Replay folds the committed events. It checks each commit's signature and hashes,
// and that each receipt and each rekey's structure is what the fold gives. An error
// that is the log's fault is a [*ledger.Fault].
func (l *Log) Replay(ctx context.Context, o Observer) error {
	return l.replay(ctx, ledger.Checks{}, o)
}

// Events yields the committed membership events, rejected ones and duplicates too,
// with the checks of [Log.Replay]. After an error, trust none of the last commit's.
func (l *Log) Events(ctx context.Context) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		err := l.Replay(ctx, Observer{Event: func(e Event, _ projection.Result) error {
			message := *e.Message // the replay reuses its own
			if e.Message = &message; !yield(e, nil) {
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
	o = o.Filled()
	checks.Applied = func(e *ledger.Entry, result projection.Result) error {
		return o.Event(Event{e.Seq, time.Unix(0, e.UnixNano).UTC(), &e.Message}, result)
	}
	parts := feed.Start(ctx, partsAhead, func(context.Context) iter.Seq2[part, error] { return l.reader.parts })
	defer parts.Stop()

	var err error
	for err == nil {
		err = cmp.Or(l.replayCommit(parts, checks, o), ctx.Err())
	}
	switch {
	case errors.Is(err, ErrStop):
		return nil
	case err == io.EOF: //nolint:errorlint // A broken connection may wrap one, and is no end.
		return l.checkTail()
	}
	return err
}

func (l *Log) replayCommit(parts *feed.Feed[part], checks ledger.Checks, o Observer) error {
	p, err := parts.Next()
	if err != nil {
		return err
	}
	batch := p.batch
	commit := &Commit{Number: batch.Commit.Number, Time: batch.Commit.Time.UTC(), Through: batch.Commit.Membership.Seq}
	if err := o.Before(commit); err != nil {
		return err
	}
	step, err := l.ledger.Replay(batch, func() (e ledger.Entry, err error) {
		for len(p.entries) == 0 {
			if p, err = parts.Next(); err != nil {
				return e, err
			}
		}
		e, p.entries = p.entries[0], p.entries[1:]
		return e, nil
	}, checks)
	if err != nil {
		return err
	}
	l.head, l.strays = batch.Head, l.strays+uint64(batch.Strays)
	if l.Progress != nil {
		l.Progress(commit.Through)
	}
	for i, r := range step.Rekeys {
		commit.Rekeys = append(commit.Rekeys, Rekey{Group: r.Group, Keys: len(r.Nodes), Bytes: len(batch.Records[i].Data)})
	}
	return o.After(commit)
}
