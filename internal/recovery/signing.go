package recovery

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/keygrove/keygrove/internal/ledger"
)

// fold applies a batch. It trusts the signing keys that the keyring has.
func (r *Recovery) fold(batch *ledger.Batch) error {
	// A key may only be missing from this keyring. Treating that as damage would cut off every
	// genuine commit after it.
	if change := batch.KeyChange; change != nil && !slices.Contains(r.disowned, change.Key.ID()) {
		if _, err := r.keys.Find(change.Key.ID()); err != nil {
			return fmt.Errorf("%w, and commit %d installs it; copy its file from another coordinator or a backup, "+
				"or if a thief of the key before installed it, cut the log there with --disown-key %s", err, change.Commit, change.Key.ID())
		}
	}
	if _, err := r.ledger.Fold(batch, ledger.Checks{Keys: r.trusted}); err != nil || batch.KeyChange == nil {
		return err
	}
	key, err := r.keys.Find(batch.KeyChange.Key.ID())
	r.signer = key
	return err
}

// replaceRetiredKey repeats a change of signing key that the log has lost, since clients no
// longer accept the old key. It does nothing until the log has its first commit.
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
