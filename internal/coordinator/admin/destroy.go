package admin

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/rekey"
)

// Destroy deletes a master's file, once a current coordinator says that nothing needs
// it. The file is not overwritten first: few disks would honour that.
func (c Client) Destroy(ctx context.Context, ring keyring.Keyring, id rekey.MasterID) error {
	signer, err := ring.Signer(c.Verifier.Namespace)
	if err != nil {
		return err
	}
	if signer.Key != c.Verifier.Key {
		return fmt.Errorf("the keyring in %s is not that of the trusted key", ring)
	}
	status, err := c.Status(ctx)
	if err != nil {
		return err
	}
	if err := status.checkUnused(id); err != nil {
		return err
	}
	if err = ring.DestroyMaster(id); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("master %s is not in %s", id, ring)
	}
	return err
}

func (s Status) checkUnused(id rekey.MasterID) error {
	for _, m := range s.Masters {
		switch {
		case m.ID != id:
		case m.Current:
			return fmt.Errorf("master %s is the current one; install another first", id)
		case m.Members > 0:
			return fmt.Errorf("master %s is still in use (members yet to move: %d); wait until `keygrove status` shows none", id, m.Members)
		default:
			return nil
		}
	}
	// It may be another namespace's, or one that is about to be installed.
	return fmt.Errorf("namespace %s has never installed master %s", s.Namespace, id)
}
