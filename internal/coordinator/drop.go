package coordinator

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/gofrs/flock"

	"github.com/keygrove/keygrove/internal/coordinator/admin"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/rekey"
)

// dropDestroyed forgets at once the masters whose files are gone, unless one is needed. It opens
// no file, so it works even if this coordinator cannot decrypt its keyring.
func (c *Coordinator) dropDestroyed(ctx context.Context, _ string, _ ask.Question) (held admin.Held, err error) {
	err = c.View(ctx, func(l *ledger.Ledger, _ time.Time) error {
		c.masters.reloading.Lock()
		defer c.masters.reloading.Unlock()
		kept := maps.Clone(*c.masters.Load())
		maps.DeleteFunc(kept, func(id rekey.MasterID, _ rekey.Master) bool { return !c.keyring.HasMaster(id) })
		if l.CheckMasters(kept) == nil {
			c.masters.Store(&kept)
		}
		held.Masters = slices.Collect(maps.Keys(*c.masters.Load()))
		return nil
	})
	return held, err
}

// RunningIn returns the name of the coordinator that holds a data directory, or "" if none does.
func RunningIn(dir string) (string, error) {
	lock := flock.New(filepath.Join(dir, lockFile), flock.SetFlag(os.O_RDONLY))
	defer lock.Close()
	if free, err := lock.TryRLock(); free || errors.Is(err, fs.ErrNotExist) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	if name, _ := os.ReadFile(filepath.Join(dir, nameFile)); len(name) > 0 {
		return string(name), nil
	}
	return "unnamed", nil // as one of the first release is
}
