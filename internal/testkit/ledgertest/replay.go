package ledgertest

import (
	"io"
	"iter"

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
	l, origin := ledger.New(v), ledger.Origin(v)
	pull, stop := iter.Pull2(ledger.Entries(v.Namespace, origin.Membership, Records(membership)))
	defer stop()
	next := func() (ledger.Entry, error) {
		if e, err, ok := pull(); ok {
			return e, err
		}
		return ledger.Entry{}, io.EOF
	}
	for batch, err := range ledger.Batches(v, origin, Records(rekey)) {
		if err == nil {
			_, err = l.Replay(batch, next, checks)
		}
		if err != nil {
			return nil, err
		}
	}
	return l, nil
}
