package recovery

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/keygrove/keygrove/internal/ledger"
)

// fold applies a batch, by the keyring's word on which signing keys are trusted.
func (r *Recovery) fold(batch *ledger.Batch) error {
	// To take a key that is only missing for damage would cut off every genuine commit after it.
	if change := batch.KeyChange; change != nil && !slices.Contains(r.disowned, change.Key.ID()) {
		if _, err := r.keys.Find(change.Key.ID()); err != nil {
			return fmt.Errorf("%w, and commit %d installs it; copy its file from another coordinator or a backup, "+
				"or if a thief of the key before installed it, cut the log there with --disown-key %s", err, change.Commit, change.Key.ID())
		}
	}
	if _, err := r.ledger.Fold(batch, ledger.Checks{Keys: r.keys.Trust()}); err != nil {
		return err
	}
	key, err := r.keys.Find(r.ledger.SigningKey().ID())
	r.signer = key
	return err
}

// replaceRetiredKey makes a lost change of signing key again, since clients no longer
// accept the old one. A log's first commit must be there already.
func (r *Recovery) replaceRetiredKey(ctx context.Context) error {
	if r.signer.Retired == nil || r.Head.Commit == 0 {
		return nil
	}
	next, err := r.keys.Successor(r.signer)
	if err != nil {
		return err
	}
	assembler := ledger.NewAssembler(r.signer.Verifier, r.Head)
	records, err := r.ledger.SignKeyChange(r.signer.Signer, next.Signer, assembler, time.Now())
	if err != nil {
		return err
	}
	if _, err := r.log.Rekey.Append(ctx, records); err != nil {
		return err
	}
	for _, record := range records {
		batch, err := assembler.Add(record)
		if batch != nil {
			r.Head, err = batch.Head, r.fold(batch)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
