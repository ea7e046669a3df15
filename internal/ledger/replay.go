package ledger

import (
	"context"
	"io"
	"iter"

	"github.com/keygrove/keygrove/internal/base/feed"
)

// batchesAhead bounds how far reading, hashing and parsing run ahead of the fold.
const batchesAhead = 4

// Replay reads the two streams from where the assembler stands, and calls fold for each
// batch in turn, once its commit's signature and all its hashes have been checked.
// [Ledger.Fold] does the rest. Coordinators, audits and recovery all read the log this way.
//
// When Replay returns nil, the rekey stream has ended and the assembler holds what
// follows its last commit. After an error, the assembler may be ahead of the fold.
func Replay(ctx context.Context, a *Assembler, rekey, membership Records, fold func(*Batch) error) error {
	batches := feed.Start(ctx, batchesAhead, func(context.Context) iter.Seq2[*Batch, error] {
		return a.batches(rekey, membership)
	})
	defer batches.Stop()
	for b := range batches.C {
		if err := fold(b); err != nil {
			return err
		}
	}
	if err := batches.Err(); err != io.EOF { //nolint:errorlint // A broken connection may wrap one, and is no end.
		return err
	}
	return nil
}

func (a *Assembler) batches(rekey, membership Records) iter.Seq2[*Batch, error] {
	return func(yield func(*Batch, error) bool) {
		nextEvent, stop := iter.Pull2(membership)
		defer stop()
		for r, err := range rekey {
			before := a.head.Membership
			var b *Batch
			if err == nil {
				b, err = a.Add(r)
			}
			if b != nil {
				b.Entries, err = b.Commit.readEntries(a.verifier.Namespace, before, nextEvent, a.only)
				a.narrow(b)
			}
			if (b != nil || err != nil) && (!yield(b, err) || err != nil) {
				return
			}
		}
	}
}
