package snapshot

import (
	"context"
	"fmt"
	"iter"

	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/ops"
)

// CheckLog returns a [*ledger.Fault] unless both streams still hash to head. It folds
// nothing, so it takes little memory: what was folded once and is unchanged is right.
func CheckLog(ctx context.Context, log *ops.Log, v signed.Verifier, head ledger.Head) error {
	at := ledger.Origin(v)
	next, stop := iter.Pull2(ledger.Entries(v.Namespace, at.Membership, log.Membership.Read(ctx, 0, head.Membership.Seq)))
	defer stop()
	for batch, err := range ledger.Batches(v, at, log.Rekey.Read(ctx, 0, head.Rekey.Seq)) {
		if err != nil {
			return err
		}
		tip, commit := at.Membership, batch.Commit
		for tip.Seq < commit.Membership.Seq {
			e, err, ok := next()
			if err != nil {
				return err
			} else if !ok {
				return &ledger.Fault{Stream: log.Membership.Name(), Seq: tip.Seq + 1, Problem: "a committed event is missing"}
			}
			tip = e.Tip
		}
		if tip != commit.Membership {
			return &ledger.Fault{Stream: log.Membership.Name(), Seq: tip.Seq, Problem: fmt.Sprintf(
				"the events from sequence %d to here do not have the hash that commit %d signed", commit.FirstEvent(), commit.Number)}
		}
		at = batch.Head
	}
	if at != head {
		return &ledger.Fault{Stream: log.Rekey.Name(), Seq: at.Rekey.Seq + 1, Problem: "the log does not lead to the snapshot"}
	}
	return nil
}
