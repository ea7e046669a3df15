package coordinator

import (
	"context"
	"iter"
	"time"

	"go.uber.org/zap"

	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/coordinator/health"
	"github.com/keygrove/keygrove/internal/ledger"
)

// overlapFrom is how many events must be waiting for the next batch to be folded while
// this one is written. Fewer do better to wait, and share their keys with later ones.
const overlapFrom = 1024

// A draft is a batch to commit, with when each of its events was stored.
type draft struct {
	*ledger.Draft
	eventTimes []int64
	limits     ledger.Limits // in force when it was drafted
}

// lead commits until the lease is lost or something else needs doing. When it returns
// nil, every draft is in the log.
func (r *replicatedState) lead(ctx context.Context) error {
	if err := r.takeLead(ctx); err != nil {
		return err
	}
	if err := r.finishBatch(ctx); err != nil {
		return err
	}
	var writing inFlight
	for {
		if !r.hasBacklog() {
			if err := writing.wait(); err != nil {
				return err
			}
		}
		next, draftErr := r.nextDraft(ctx, &writing)
		if next != nil && writing.busy() {
			next.Prepare(r.signer) // sign while the last batch is still being written
		}
		if err := writing.wait(); err != nil {
			return err
		}
		if next == nil {
			return draftErr
		}
		writing.start(func() error { return r.commit(ctx, next) })
	}
}

func (r *replicatedState) takeLead(ctx context.Context) error {
	if r.leading.Load() {
		return nil
	}
	waiting, err := r.log.Membership.Last(ctx)
	if err == nil {
		r.limits, err = BatchLimits(ctx, r.log, r.config.MaxBatch)
	}
	if err != nil {
		return outage(err)
	}
	r.health.Report(health.Replay, nil)
	r.health.Report(health.Streams, maintain(ctx, r.log, r.health))
	r.health.Report(health.Announce, r.announceLast(ctx))
	if r.ledger.Commits() == 0 {
		if err := r.installFirstMaster(ctx); err != nil {
			return err
		}
	}
	r.backlog.Store(waiting)
	r.lastStored.Store(waiting)
	r.leading.Store(true)
	r.logger.Info("leading", zap.Stringer("head", r.progress.now().Head))
	return nil
}

func (r *replicatedState) hasBacklog() bool {
	return len(r.entries.C) >= min(overlapFrom, r.config.MaxBatch)
}

// nextDraft waits for something to commit. It returns nil if lead should return.
func (r *replicatedState) nextDraft(ctx context.Context, writing *inFlight) (*draft, error) {
	for ctx.Err() == nil && r.lease.Held() && !r.snapshotDue() {
		catchUpAsked := r.catchUpAsked
		if len(r.entries.C) > 0 {
			catchUpAsked = nil // the fence will detect another leader's commit
		}
		select {
		case first, ok := <-r.entries.C:
			if !ok {
				return nil, r.entries.Err()
			}
			return r.draftEvents(ctx, first)
		case request := <-r.installations:
			if d, err := r.draftInstallation(request); d != nil || err != nil {
				return d, err
			}
		case request := <-r.keyInstallations:
			if err := writing.wait(); err != nil {
				request.done <- errBehind
				return nil, err
			}
			request.done <- r.writeKeyChange(ctx, request.next)
			return nil, nil
		case <-catchUpAsked:
			if r.observedSeq.Swap(0) > r.progress.now().seq {
				return nil, nil
			}
		case <-r.lease.Changed():
		case <-ctx.Done():
		}
	}
	return nil, ctx.Err()
}

// draftEvents folds the first event, and as many of those waiting as fit.
func (r *replicatedState) draftEvents(ctx context.Context, first ledger.Entry) (*draft, error) {
	if window := r.config.BatchWindow; window > 0 && len(r.entries.C) < min(r.config.MaxBatch, intakeBuffer) {
		waited := max(0, time.Since(time.Unix(0, first.UnixNano)))
		_ = retry.Pause(ctx, window-waited) // a stop only cuts the window short
	}
	reading, cancel := context.WithTimeout(ctx, maxReadWait)
	defer cancel()
	return r.draftFrom(func(yield func(ledger.Entry) bool) {
		for e, ok := first, true; ok && yield(e) && !r.ledger.Full(r.limits); {
			e, ok = nextEntry(reading, r.entries.C, e.Seq < r.lastStored.Load())
		}
	})
}

// draftFrom folds events into one draft, and derives its keys.
func (r *replicatedState) draftFrom(entries iter.Seq[ledger.Entry]) (*draft, error) {
	d := draft{limits: r.limits}
	err := r.change(func() (err error) {
		for e := range entries {
			r.ledger.Apply(&e)
			r.lastEvent, d.eventTimes = e.UnixNano, append(d.eventTimes, e.UnixNano)
		}
		d.Draft, err = r.ledger.Draft(*r.masters.Load())
		return err
	})
	if err != nil {
		return nil, err
	}
	return &d, nil
}

// An inFlight is the one write that may be under way.
type inFlight struct{ done chan error }

func (f *inFlight) start(write func() error) {
	done := make(chan error, 1)
	f.done = done
	go func() { done <- write() }()
}

func (f *inFlight) busy() bool { return f.done != nil && len(f.done) == 0 }

func (f *inFlight) wait() error {
	if f.done == nil {
		return nil
	}
	err := <-f.done
	f.done = nil
	return err
}
