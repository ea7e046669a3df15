package snapshot

import (
	"cmp"
	"context"

	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/ops"
)

// CheckLog returns a [*ledger.Fault] unless both streams still hash to head. It only
// hashes, so it takes little memory: unchanged records would fold as they did before.
func CheckLog(ctx context.Context, log *ops.Log, v signed.Verifier, head ledger.Head) error {
	assembler := ledger.NewAssembler(v, ledger.Origin(v))
	rekey, membership := log.Rekey.Read(ctx, 0, head.Rekey.Seq), log.Membership.Read(ctx, 0, head.Membership.Seq)
	if err := cmp.Or(ledger.Replay(ctx, assembler, rekey, membership, func(*ledger.Batch) error { return nil }), assembler.End()); err != nil {
		return err
	}
	at := assembler.Head()
	if at != head {
		return &ledger.Fault{Stream: log.Rekey.Name(), Seq: at.Rekey.Seq + 1, Problem: "the log does not lead to the snapshot"}
	}
	return nil
}
