package coordinator

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/feed"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/ops"
)

// standbyPoll is how often a standby looks for new commits when nobody asks it to.
const standbyPoll = 200 * time.Millisecond

// A replica is one reading of the log. A leader's ledger runs ahead of the log by the
// drafts being written. Nothing is ever undone: if a draft cannot commit, the replica
// is thrown away and the log is read again.
type replica struct {
	*Coordinator

	// lock guards ledger, which has no open batch while it is free.
	lock      chan struct{}
	ledger    *ledger.Ledger
	spoilt    bool                     // a change failed half way
	lastEvent int64                    // when the last applied event was stored
	entries   *feed.Feed[ledger.Entry] // the events after the ledger's last, read only while leading
	assembler *ledger.Assembler
	progress  progress

	// restored is where the replica started, which is past the origin after a snapshot.
	restored ledger.Head
	snapshot snapshotSchedule

	// A view that finds the rekey stream elsewhere than progress sets these.
	sighted atomic.Uint64
	nudged  signal

	leading atomic.Bool
	backlog atomic.Uint64 // the last event that was waiting when the lead was taken
	stalled atomic.Bool   // the last attempt to commit failed
	ended   chan struct{}
}

func (c *Coordinator) newReplica(l *ledger.Ledger, head ledger.Head, lastEvent int64) *replica {
	r := &replica{
		Coordinator: c, lock: make(chan struct{}, 1), ledger: l, lastEvent: lastEvent,
		assembler: ledger.NewAssembler(c.signer.Verifier, head),
		restored:  head, snapshot: snapshotSchedule{seq: head.Membership.Seq, time: time.Now()},
		nudged: newSignal(), ended: make(chan struct{}),
	}
	r.progress.move(head, head.Rekey.Seq)
	return r
}

// run follows the log, and leads whenever the lease is held, until there is an error.
func (r *replica) run(ctx context.Context, startServing func() error) error {
	defer close(r.ended)
	defer r.leading.Store(false)
	defer r.stopFollowing()

	for backoff := (retry.Backoff{}); ; {
		err := r.step(ctx, startServing)
		switch {
		case ctx.Err() != nil:
			r.snapshotOnStop()
			return ctx.Err()
		case errors.Is(err, errOutage):
			r.logger.Warn("cannot read the log", zap.Error(err))
			_ = backoff.Wait(ctx)
		case err != nil:
			return err
		default:
			backoff = retry.Backoff{}
		}
	}
}

func (r *replica) step(ctx context.Context, startServing func() error) error {
	held := r.lease.Held() // read first, so that the last leader's commits are caught up with
	if !held && r.leading.Swap(false) {
		r.logger.Info("standing by")
	}
	if err := r.catchUp(ctx); err != nil {
		return err
	}
	if err := startServing(); err != nil {
		return err
	}
	r.snapshotIfDue()
	if held {
		r.startFollowing(ctx)
		return r.lead(ctx)
	}
	r.stopFollowing()
	select {
	case <-r.lease.Changed():
	case <-r.nudged:
	case <-time.After(standbyPoll):
	case <-ctx.Done():
	}
	return nil
}

// startFollowing has entries give the events that the ledger lacks, as they are stored.
func (r *replica) startFollowing(ctx context.Context) {
	if r.entries != nil {
		return
	}
	from, stored := r.ledger.Membership(), r.lastEvent
	r.entries = feed.Start(ctx, 2*max(r.config.MaxBatch, DefaultMaxBatch), func(ctx context.Context) iter.Seq2[ledger.Entry, error] {
		return ledger.Entries(r.config.Namespace, from, r.eventsAfter(ctx, from.Seq, stored))
	})
}

func (r *replica) stopFollowing() {
	if r.entries != nil {
		r.entries.Stop()
		r.entries = nil
	}
}

// eventsAfter reads the event at seq once more, since a stream that lost its tail may have
// given that sequence to another event.
func (r *replica) eventsAfter(ctx context.Context, seq uint64, stored int64) ledger.Records {
	stream := r.log.Membership
	return func(yield func(events.Record, error) bool) {
		if seq > 0 {
			if err := stream.Reach(ctx, seq); err != nil {
				yield(events.Record{}, err)
				return
			}
		}
		checked := seq == 0
		for record, err := range stream.Follow(ctx, max(seq, 1)-1) {
			if !checked && err == nil {
				if checked = true; record.Seq == seq && record.Time.UnixNano() == stored {
					continue
				}
				err = fmt.Errorf("%w: stream %s no longer has the event that was committed at sequence %d", ops.ErrShortened, stream.Name(), seq)
			}
			if !yield(record, err) || err != nil {
				return
			}
		}
	}
}

// change runs f on the ledger. A ledger that f fails on is half changed, so it stays
// locked for good.
func (r *replica) change(f func() error) error {
	r.lock <- struct{}{}
	if err := f(); err != nil {
		r.spoilt = true
		return err
	}
	<-r.lock
	return nil
}

// read runs f on the ledger, which may be ahead of the log.
func (r *replica) read(ctx context.Context, f func(*ledger.Ledger) error) error {
	select {
	case r.lock <- struct{}{}:
		defer func() { <-r.lock }()
		return f(r.ledger)
	case <-r.ended:
		return errBehind
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (r *replica) advance(head ledger.Head) {
	r.progress.move(head, head.Rekey.Seq)
	r.headMoved.send()
}
