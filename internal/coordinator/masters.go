package coordinator

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/keygrove/keygrove/internal/coordinator/admin"
	"github.com/keygrove/keygrove/internal/coordinator/health"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/rekey"
)

const keyringPoll = 2 * time.Second

// A masterCache holds the keyring's masters in memory.
type masterCache struct {
	atomic.Pointer[rekey.Masters]
	keyring keyring.Keyring
	// reloading keeps a slow read of the keyring from bringing back a master that was dropped.
	reloading sync.Mutex
}

func (m *masterCache) read() error {
	masters, err := m.keyring.Masters()
	if err == nil {
		m.Store(&masters)
	}
	return err
}

// checkMasters looks in the keyring for a master that another coordinator installed.
func (r *replicatedState) checkMasters() error {
	if r.ledger.CheckMasters(*r.masters.Load()) == nil {
		return nil
	}
	return r.change(r.reloadMasters)
}

// reloadMasters keeps the masters in memory if the keyring lacks one that is needed.
// The ledger must be locked.
func (r *replicatedState) reloadMasters() error {
	r.masters.reloading.Lock()
	defer r.masters.reloading.Unlock()
	masters, err := r.masters.keyring.Masters()
	if err != nil {
		return err
	}
	if err := r.ledger.CheckMasters(masters); err != nil {
		return err
	}
	r.masters.Store(&masters)
	return nil
}

// watchKeyring forgets a master soon after its file is destroyed, and finds new signing keys.
func (c *Coordinator) watchKeyring(ctx context.Context) {
	c.repeat(ctx, health.Keyring, keyringPoll, func() error {
		onDisk, err := c.keyring.Masters()
		if err == nil && !maps.Equal(onDisk, *c.masters.Load()) {
			r := c.state.Load()
			err = r.read(ctx, func(*ledger.Ledger) error { return r.reloadMasters() })
		}
		return withRemedy(errors.Join(err, c.signer.readKeyring()))
	})
}

func (r *replicatedState) installFirstMaster(ctx context.Context) error {
	ids := slices.Collect(maps.Keys(*r.masters.Load()))
	if len(ids) == 0 {
		return fmt.Errorf("the keyring in %s has no master; make one with `coordinator master add`", r.masters.keyring)
	}
	// Coordinators that share a keyring all pick the same one.
	first := slices.MinFunc(ids, func(a, b rekey.MasterID) int { return bytes.Compare(a[:], b[:]) })
	refused := make(chan error, 1)
	d, err := r.draftInstallation(installation{first, refused})
	if err != nil {
		return err
	}
	if err := <-refused; err != nil {
		return err
	}
	return r.commit(ctx, d)
}

// An installation asks the leader to make a master the current one.
type installation struct {
	master  rekey.MasterID
	refused chan<- error // gets one value
}

// install succeeds for the master that is current already, so it is safe to ask twice.
func (c *Coordinator) install(ctx context.Context, _ string, q ask.Question) (admin.Status, error) {
	var id rekey.MasterID
	if err := id.UnmarshalText([]byte(q.Master)); err != nil {
		return admin.Status{}, &ask.Problem{Code: ask.BadQuestion, Reason: err.Error()}
	}
	// An age plugin can take long to decrypt the new file, and commits must not wait for that.
	if _, err := c.keyring.Masters(); err != nil {
		return admin.Status{}, &ask.Problem{Code: ask.BadQuestion, Reason: "the leader cannot read its keyring, and may need a restart: " + err.Error()}
	}
	refused := make(chan error, 1)
	select {
	case c.installations <- installation{id, refused}:
	case <-time.After(viewTimeout):
		return admin.Status{}, errBehind
	}
	if err := <-refused; err != nil {
		return admin.Status{}, &ask.Problem{Code: ask.BadQuestion, Reason: err.Error()}
	}
	return c.status(ctx, "", q)
}

// draftInstallation returns nil if there is nothing to commit.
func (r *replicatedState) draftInstallation(request installation) (d *draft, err error) {
	var refusal error
	err = r.change(func() error {
		if refusal = r.reloadMasters(); refusal != nil || request.master == r.ledger.Master() {
			return nil //nolint:nilerr // a refusal goes to the operator, and leaves the ledger unchanged
		}
		if _, ok := (*r.masters.Load())[request.master]; !ok {
			refusal = fmt.Errorf("master %s is not in the leader's keyring; copy its file to every coordinator first", request.master)
			return nil
		}
		var installed *ledger.Draft
		if installed, refusal = r.ledger.DraftInstallation(request.master, false, time.Now()); refusal == nil {
			d = &draft{Draft: installed}
			r.logger.Info("installing a master", zap.Stringer("master", request.master))
		}
		return nil
	})
	request.refused <- refusal
	return d, err
}
