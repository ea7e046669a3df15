package coordinator

import (
	"context"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/keygrove/keygrove/internal/ledger"
)

// finishBatch commits the batch that a full server cut short, if the log ends in one.
// Its stored records must be exactly what the waiting events give, or the log is damaged.
func (r *replicatedState) finishBatch(ctx context.Context) error {
	loose := r.assembler.Loose()
	unfinished := r.ledger.Unfinished(loose)
	if unfinished == nil {
		return nil
	}
	stored, err := r.log.Membership.Last(ctx)
	if err != nil {
		return outage(err)
	}
	damage := r.ledger.CheckLoose(loose)
	var entries []ledger.Entry
	tip, whole := r.ledger.Membership(), false
	records := asOutages(r.log.Membership.Read(ctx, tip.Seq, min(stored, tip.Seq+ledger.MaxBatchEvents)))
	for e, err := range ledger.EntriesUnder(unfinished.Rules, r.config.Namespace, tip, records) {
		if err != nil {
			return err
		}
		if entries, whole = append(entries, e), unfinished.IsLast(&e); whole {
			break
		}
	}
	if !whole {
		return damage
	}
	r.stopIntake()
	defer r.startIntake(ctx)
	d, err := r.draftFrom(slices.Values(entries))
	if err != nil {
		return err
	}
	if rest, _ := d.Finish(r.signer, r.assembler, time.Now()); rest == nil {
		return damage
	}
	r.logger.Warn("the server stored only part of the last batch, as it can when full; storing the rest", zap.Int("records", len(loose)))
	return r.commit(ctx, d)
}
