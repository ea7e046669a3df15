package coordinator

import (
	"context"
	"errors"
	"io"
	"iter"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/internal/base/feed"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/ops"
)

const (
	// batchPatience is how long the rekey stream may end in the middle of a batch.
	batchPatience = 3 * time.Second
	batchesAhead  = 16
)

// catchUp replays whatever others have committed.
func (r *replica) catchUp(ctx context.Context) error {
	var deadline time.Time
	for backoff := (retry.Backoff{}); ; {
		end, err := r.rekeyEnd(ctx)
		if err != nil {
			return err
		}
		before := r.assembler.Head()
		if err := r.replayThrough(ctx, end); err != nil {
			return err
		}
		if deadline.IsZero() || r.assembler.Head() != before {
			deadline = time.Now().Add(batchPatience)
		}
		if err = r.checkEnd(end); err == nil {
			r.progress.move(r.assembler.Head(), r.assembler.Tip().Seq)
			return r.checkMasters()
		}
		if r.assembler.Tip().Seq == end && r.ledger.Unfinished(r.assembler.Loose()) != nil {
			// The leader finishes it. Until then progress falls short, so nothing is answered.
			return r.checkMasters()
		}
		if time.Now().After(deadline) {
			return err
		}
		if err := backoff.Wait(ctx); err != nil {
			return err
		}
	}
}

// rekeyEnd returns where the rekey stream ends, which is never before what was read.
func (r *replica) rekeyEnd(ctx context.Context) (uint64, error) {
	known := r.assembler.Tip().Seq
	end, err := r.log.RekeyEnd(ctx)
	switch {
	case errors.Is(err, jetstream.ErrStreamNotFound) && known > 0, err == nil && end < known:
		return known, r.log.Rekey.Reach(ctx, known)
	case err != nil:
		return 0, outage(err)
	}
	return end, nil
}

// unread yields the batches that follow the assembler's tip.
func (r *replica) unread(ctx context.Context, through uint64) iter.Seq2[*ledger.Batch, error] {
	return func(yield func(*ledger.Batch, error) bool) {
		for record, err := range r.log.Rekey.Read(ctx, r.assembler.Tip().Seq, through) {
			if err != nil {
				yield(nil, outage(err))
				return
			}
			batch, err := r.assembler.Add(record)
			if (batch != nil || err != nil) && (!yield(batch, err) || err != nil) {
				return
			}
		}
	}
}

func (r *replica) replayThrough(ctx context.Context, end uint64) error {
	if end == r.assembler.Tip().Seq {
		return nil
	}
	batches := feed.Start(ctx, batchesAhead, func(ctx context.Context) iter.Seq2[*ledger.Batch, error] {
		return r.unread(ctx, end)
	})
	defer batches.Stop()
	for batch := range batches.C {
		next := func() (ledger.Entry, error) { return r.committedEntry(ctx, batch.Commit.Membership.Seq) }
		err := r.change(func() error {
			_, err := r.ledger.Replay(batch, next, ledger.Checks{})
			return err
		})
		if err != nil {
			return err
		}
		r.advance(batch.Head)
	}
	if err := batches.Err(); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

// committedEntry waits for the next event of a batch, unless the stream has lost the
// one at last.
func (r *replica) committedEntry(ctx context.Context, last uint64) (ledger.Entry, error) {
	for {
		var doubt <-chan time.Time
		if len(r.entries.C) == 0 {
			doubt = time.After(time.Second)
		}
		select {
		case e, ok := <-r.entries.C:
			if !ok {
				return e, r.entries.Err()
			}
			r.lastEvent = e.UnixNano
			return e, nil
		case <-doubt:
			if err := r.checkEventExists(ctx, last); err != nil {
				return ledger.Entry{}, err
			}
		}
	}
}

func (r *replica) checkEventExists(ctx context.Context, seq uint64) error {
	if err := r.log.Membership.Reach(ctx, seq); err != nil {
		return err
	}
	// A stream can lose its last records and still count them.
	if _, err := r.log.Membership.Get(ctx, seq); errors.Is(err, ops.ErrNoRecord) &&
		r.commitJS.Conn().ConnectedClusterName() == "" {
		return &ledger.Fault{Stream: r.log.Membership.Name(), Seq: seq, Problem: "a committed event is missing"}
	}
	return nil
}

// checkEnd reports a rekey stream that is not safe to write after.
func (r *replica) checkEnd(end uint64) error {
	if tip := r.assembler.Tip(); tip.Seq < end {
		return &ledger.Fault{Stream: r.log.Rekey.Name(), Seq: tip.Seq + 1, Problem: "the record is missing"}
	}
	if err := r.ledger.CheckLoose(r.assembler.Loose()); err != nil {
		return err
	}
	return r.checkOwnLog()
}

// checkOwnLog keeps two keyrings that start on an empty log from both writing to it.
func (r *replica) checkOwnLog() error {
	if r.assembler.Head().Commit == 0 && r.assembler.Tip().Seq > 0 {
		return r.wrongKeyring()
	}
	return nil
}
