// Package recovery makes a log usable again after it has lost its last records.
//
// What was lost may have removed a member, and members may hold keys of epochs that the
// log no longer has. So an operator says who belongs, and all of them move to a new
// master before any coordinator serves again. Every context covers the master, so no
// key or mask of a lost epoch can be repeated.
package recovery

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/internal/coordinator/admin"
	"github.com/keygrove/keygrove/internal/disk/highwater"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/disk/snapshot"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/recovery/backup"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/trust"
)

// A Recovery is a surveyed log, to which changes can be applied once.
type Recovery struct {
	Survey

	site     backup.Site
	log      *ops.Log
	keyring  keyring.Keyring
	mark     highwater.File
	keys     keyring.SigningKeys
	trusted  trust.Set // the public halves of keys
	disowned []trust.ID
	signer   keyring.SigningKey // in force at Head
	ledger   *ledger.Ledger     // at Head
}

// Open surveys a log that no coordinator serves. It changes nothing, except that it finishes
// rebuilding a stream if an earlier recovery began to. The caller holds the data directory's lock.
// A commit that installs a disowned signing key counts as damage.
func Open(ctx context.Context, site backup.Site, disowned ...trust.ID) (r *Recovery, err error) {
	r = &Recovery{site: site, log: site.Log(), keyring: site.Keyring(), mark: highwater.In(site.Dir, site.Namespace), disowned: disowned}
	if _, err = site.Signer(ctx); err != nil {
		return nil, err
	}
	if r.keys, err = r.keyring.SigningKeys(site.Namespace); err != nil {
		return nil, err
	}
	r.trusted = r.keys.Trust()
	for _, id := range disowned {
		if _, err := r.keys.Find(id); err == nil {
			return nil, fmt.Errorf("signing key %s is in the keyring, so its commits count as genuine; check the id, or first move the key's file out of %s", id, r.keyring)
		}
	}
	if err := r.checkNobodyServes(ctx); err != nil {
		return nil, err
	}
	for _, stream := range []*ops.Stream{r.log.Membership, r.log.Rekey} {
		if err := r.finishRebuild(ctx, stream); err != nil {
			return nil, err
		}
	}
	r.Mark, _ = r.mark.Load() // an error does not matter, since Apply replaces the file
	if err := r.survey(ctx); err != nil {
		return nil, err
	}
	if _, err := os.Stat(string(r.mark)); err != nil && r.Events == 0 && r.Head.Commit == 0 {
		return nil, fmt.Errorf("namespace %s has no log, and %s knows of none; check --namespace and --server", site.Namespace, site.Dir)
	}
	return r, nil
}

// checkNobodyServes asks again after silence: a cluster drops a request, and does not say
// "no responders", until it has learned that a coordinator which just stopped is gone.
func (r *Recovery) checkNobodyServes(ctx context.Context) error {
	js, ns := r.site.JetStream, r.site.Namespace
	for deadline := time.Now().Add(js.Options().DefaultTimeout); ; {
		attempt, cancel := context.WithTimeout(ctx, time.Second)
		_, err := js.Conn().RequestWithContext(attempt, ns.AdminSubject(admin.VerbStatus), []byte("{}"))
		cancel()
		switch silent := errors.Is(err, context.DeadlineExceeded); {
		case errors.Is(err, nats.ErrNoResponders):
			return nil
		case silent && ctx.Err() == nil && time.Now().Before(deadline):
		case err == nil, silent:
			return fmt.Errorf("a coordinator is serving namespace %s; stop every one of them first", ns)
		default:
			return err
		}
	}
}

// An Outcome is the result of [Recovery.Apply].
type Outcome struct {
	Master rekey.MasterID
	// Evidence is an archive of the log as it was, if a stream had to be rebuilt.
	Evidence string
}

// Apply repairs the log, installs a new master and commits the changes. A missing stream
// is created with the given replicas. If it fails or is killed, no coordinator starts on the
// data directory until a later recovery has succeeded.
func (r *Recovery) Apply(ctx context.Context, approved Approved, replicas int) (o Outcome, err error) {
	if err := r.checkFeasible(); err != nil {
		return o, err
	}
	if err := r.mark.Hold(); err != nil {
		return o, err
	}
	if _, err := r.log.SetUp(ctx, replicas); err != nil {
		return o, err
	}
	if r.needsRebuild() {
		if o.Evidence, err = r.rebuild(ctx); err != nil {
			return o, err
		}
		if _, err := r.log.SetUp(ctx, replicas); err != nil {
			return o, err
		}
	}
	if o.Master, err = r.rekey(ctx, approved.changes); err != nil {
		return o, err
	}
	if err := os.Remove(string(snapshot.In(r.site.Dir, r.site.Namespace))); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return o, err
	}
	return o, r.mark.Save(r.Head)
}

// checkFeasible refuses a recovery that could not be finished.
func (r *Recovery) checkFeasible() error {
	if nc := r.site.JetStream.Conn(); r.needsRebuild() && !backup.CanCompose(nc) {
		return fmt.Errorf("a stream must be rebuilt, which takes nats-server 2.15; upgrade it from %s", nc.ConnectedServerVersion())
	}
	if _, err := r.keys.Successor(r.signer); err != nil {
		return fmt.Errorf("the log ends under a retired signing key: %w; copy its file from a backup", err)
	}
	masters, err := r.keyring.Masters()
	if err != nil {
		return err
	}
	for _, in := range r.ledger.Installations() {
		if _, ok := masters[in.Master]; !ok && r.ledger.LeavesUnder(in.Master) > 0 {
			return fmt.Errorf("%w, and what is left of the log needs it; copy its file from a backup", &rekey.MissingMasterError{ID: in.Master})
		}
	}
	return nil
}
