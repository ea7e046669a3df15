package coordinator

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/coordinator/health"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/ops"
)

// The first attempt to write a batch gets writeTimeout, and timePerRecord for each record. In
// case the link is slow, each later one gets twice as long, up to maxTimeoutFactor times that.
const (
	writeTimeout     = 2 * time.Second
	timePerRecord    = 250 * time.Microsecond
	maxTimeoutFactor = 8
)

// commit signs a draft, writes it and announces it. It returns nil once the draft is in
// the log, whoever put it there. After a crash at any point, the next leader reads how
// far it got, and announces the last commit again.
func (r *replicatedState) commit(ctx context.Context, d *draft) error {
	var backoff retry.Backoff
	for factor := 1; ; factor = min(2*factor, maxTimeoutFactor) {
		records, head := r.sign(d)
		err := r.write(ctx, records, factor)
		if err == nil {
			r.assembler = ledger.NewAssembler(r.signer.Verifier, head)
			r.metrics.observe(d)
			break
		}
		r.metrics.failedWrites.Inc()
		r.health.Report(health.Commit, err)
		if stored, err := r.settle(ctx, d); err != nil {
			return err
		} else if stored {
			break
		}
		if err := backoff.Wait(ctx); err != nil {
			return err
		}
	}
	r.health.Report(health.Commit, nil)
	r.advance(r.assembler.Head())
	r.health.Report(health.Announce, r.announce(d.Signed()))
	return nil
}

// sign returns the records that must follow the last one that was read.
func (r *replicatedState) sign(d *draft) ([]events.Record, ledger.Head) {
	if r.assembler.Tip() != r.assembler.Head().Rekey { // rare: see finishBatch
		if rest, head := d.Finish(r.signer, r.assembler, time.Now()); rest != nil {
			return rest, head
		}
	}
	return d.Sign(r.signer, r.assembler.Tip(), time.Now())
}

// write stores the records at their sequences, or not at all.
func (r *replicatedState) write(ctx context.Context, records []events.Record, timeoutFactor int) error {
	timeout := time.Duration(timeoutFactor) * (writeTimeout + time.Duration(len(records))*timePerRecord)
	writing, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout)
	defer cancel()
	// A graceful stop gives the batch a moment to finish.
	defer context.AfterFunc(ctx, func() { time.AfterFunc(writeTimeout, cancel) })()
	_, err := r.log.Rekey.Append(writing, records)
	return err
}

// settle finds out whether a failed write was stored, retrying until the servers answer. If it
// is stored only later, the fence refuses the next attempt, and the next call finds it.
func (r *replicatedState) settle(ctx context.Context, d *draft) (stored bool, err error) {
	for backoff := (retry.Backoff{}); ; {
		if stored, err = r.findDraft(ctx, d); !errors.Is(err, errOutage) {
			break
		}
		r.health.Report(health.Commit, err)
		if err := backoff.Wait(ctx); err != nil {
			return false, err
		}
	}
	if stored || err != nil {
		return stored, err
	}
	if limits, err := BatchLimits(ctx, r.log, r.config.MaxBatch); err == nil && (limits.Records < d.limits.Records || limits.Payload < d.limits.Payload) {
		return false, fmt.Errorf("%w: the server's limits were lowered", errDraftLost)
	}
	return false, nil
}

// findDraft reads what follows the last commit.
func (r *replicatedState) findDraft(ctx context.Context, d *draft) (stored bool, err error) {
	end, err := r.rekeyEnd(ctx)
	if err != nil {
		return false, err
	}
	for batch, err := range r.unread(ctx, end) {
		if err == nil && !d.Matches(batch.Commit) {
			err = errOvertaken
		}
		return err == nil, err
	}
	if r.checkOwnLog() != nil {
		return false, errOvertaken
	}
	return false, nil
}

// BatchLimits asks the server how large a batch may be.
func BatchLimits(ctx context.Context, log *ops.Log, maxEvents int) (ledger.Limits, error) {
	limits, err := log.Limits(ctx)
	if err != nil {
		return ledger.Limits{}, err
	}
	batch := ledger.Limits{Events: maxEvents, Records: limits.Records, Payload: limits.Payload}
	if err := batch.Check(); err != nil {
		return batch, fmt.Errorf("the server is %w: %w", ops.ErrUnfit, err)
	}
	return batch, nil
}
