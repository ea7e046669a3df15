package ledgertest

import (
	"cmp"
	"context"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/signed"
)

// Records yields a slice as a stream would.
func Records(records []events.Record) ledger.Records {
	return func(yield func(events.Record, error) bool) {
		for _, r := range records {
			if !yield(r, nil) {
				return
			}
		}
	}
}

// Replay folds two streams from their start into a new Ledger.
func Replay(v signed.Verifier, membership, rekey []events.Record, checks ledger.Checks) (*ledger.Ledger, error) {
	l, assembler := ledger.New(v), ledger.NewAssembler(v.Only(v.Key), ledger.Origin(v))
	err := ledger.Replay(context.Background(), assembler, Records(rekey), Records(membership), func(b *ledger.Batch) error {
		_, err := l.Fold(b, checks)
		return err
	})
	return l, cmp.Or(err, assembler.End())
}
