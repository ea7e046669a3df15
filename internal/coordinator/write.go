package coordinator

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/ledger"
)

const writeTimeout = 2 * time.Second

// write returns once the draft is in the log, whoever put it there. A crash at any
// point leaves the whole batch or none of it, and the next leader reads which.
func (r *replica) write(ctx context.Context, d *draft) error {
	defer r.stalled.Store(false)
	for backoff := (retry.Backoff{}); ; {
		err := r.append(ctx, d)
		if err == nil {
			r.metrics.observe(d)
			break
		}
		r.metrics.failedWrites.Inc()
		r.logger.Warn("a commit failed; reading the log to see whether it was stored", zap.Error(err))
		r.stalled.Store(true)

		stored, err := r.settle(ctx, d)
		if stored {
			break
		}
		if err != nil && !errors.Is(err, errOutage) {
			return err
		}
		if err := backoff.Wait(ctx); err != nil {
			return err
		}
	}
	r.advance(r.assembler.Head())
	return nil
}

// append stores the draft right after the last record that was read, or not at all.
func (r *replica) append(ctx context.Context, d *draft) error {
	// A graceful stop lets the batch finish.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), writeTimeout)
	defer cancel()
	records, head := d.Finish(r.signer, r.assembler, time.Now())
	if records == nil { // strays follow the last commit
		records, head = d.Sign(r.signer, r.assembler.Tip(), time.Now())
	}
	if _, err := r.log.Rekey.Append(ctx, records); err != nil {
		return err
	}
	r.assembler = ledger.NewAssembler(r.signer.Verifier, head)
	return nil
}

// settle reads what follows the last commit. An attempt that is stored only after
// this look is found by the next one, since the fence refuses the second copy.
func (r *replica) settle(ctx context.Context, d *draft) (stored bool, err error) {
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
