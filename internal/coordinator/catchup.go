package coordinator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/ledger"
)

// unfinishedTimeout is how long the rekey stream may end in the middle of a batch.
const unfinishedTimeout = 3 * time.Second

// catchUp replays whatever others have committed.
func (r *replicatedState) catchUp(ctx context.Context) error {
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
			deadline = time.Now().Add(unfinishedTimeout)
		}
		if err = r.checkEnd(end); err == nil {
			r.progress.move(r.assembler.Head(), r.assembler.Tip().Seq)
			return r.checkMasters()
		}
		if r.assembler.Tip().Seq == end && r.ledger.Unfinished(r.assembler.Loose()) != nil {
			// The leader finishes the batch. Until then progress is short of the stream's end, so no request is answered.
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
func (r *replicatedState) rekeyEnd(ctx context.Context) (uint64, error) {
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
func (r *replicatedState) unread(ctx context.Context, through uint64) iter.Seq2[*ledger.Batch, error] {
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

// replayThrough folds the commits up to a sequence of the rekey stream.
func (r *replicatedState) replayThrough(ctx context.Context, end uint64) error {
	if end == r.assembler.Tip().Seq {
		return nil
	}
	r.stopIntake()
	stored, err := r.log.Membership.Last(ctx)
	if err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
		return outage(err)
	}
	head := r.assembler.Head()
	rekey := asOutages(r.log.Rekey.Scan(ctx, r.assembler.Tip().Seq, end))
	membership := asOutages(r.log.Membership.Scan(ctx, head.Membership.Seq, stored))
	err = ledger.Replay(ctx, r.assembler, rekey, membership, func(batch *ledger.Batch) error {
		if err := r.change(func() error { return r.fold(batch) }); err != nil {
			return err
		}
		if n := len(batch.Entries); n > 0 {
			r.lastEvent = batch.Entries[n-1].UnixNano
		}
		head = batch.Head
		r.advance(head)
		return nil
	})
	if err == nil {
		return nil
	}
	r.assembler = ledger.NewAssembler(r.signer.Verifier, head)
	if fault, ok := errors.AsType[*ledger.Fault](err); ok && fault.Stream == r.log.Membership.Name() && fault.Seq > stored {
		// A replicated stream can seem short while its servers choose a leader.
		return cmp.Or(r.log.Membership.Reach(ctx, fault.Seq), fmt.Errorf("%w: stream %s seemed to end early", errOutage, fault.Stream))
	}
	return err
}

func asOutages(records ledger.Records) ledger.Records {
	return func(yield func(events.Record, error) bool) {
		for record, err := range records {
			if err != nil {
				err = outage(err)
			}
			if !yield(record, err) {
				return
			}
		}
	}
}

// checkEnd reports a rekey stream that is not safe to write after.
func (r *replicatedState) checkEnd(end uint64) error {
	if tip := r.assembler.Tip(); tip.Seq < end {
		return &ledger.Fault{Stream: r.log.Rekey.Name(), Seq: tip.Seq + 1, Problem: "the record is missing"}
	}
	if err := r.ledger.CheckLoose(r.assembler.Loose()); err != nil {
		return err
	}
	return r.checkOwnLog()
}

// checkOwnLog keeps two keyrings that start on an empty log from both writing to it.
func (r *replicatedState) checkOwnLog() error {
	if r.assembler.Head().Commit == 0 && r.assembler.Tip().Seq > 0 {
		return wrongKeyring(r.log, r.masters.keyring)
	}
	return nil
}
