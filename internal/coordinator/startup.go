package coordinator

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/gofrs/flock"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/zap"

	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/internal/coordinator/accesslog"
	"github.com/keygrove/keygrove/internal/coordinator/health"
	"github.com/keygrove/keygrove/internal/coordinator/lease"
	"github.com/keygrove/keygrove/internal/disk/highwater"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/ops"
)

const (
	lockFile = "coordinator.lock"
	nameFile = "coordinator.name"
)

func (c *Coordinator) startUp(ctx context.Context) (err error) {
	if c.dirLock, err = LockDir(c.config.Dir); err != nil {
		return err
	}
	predecessor, err := c.takeName()
	if err != nil {
		return err
	}
	if err := c.connect(); err != nil {
		return err
	}
	mark, err := c.highWater.Load()
	if err != nil {
		return err
	}
	if err := c.awaitJetStream(ctx, func(ctx context.Context) error { return c.openLog(ctx, mark, predecessor) }); err != nil {
		return withRemedy(err)
	}
	if c.config.AccessLog != "" {
		if c.accessLog, err = accesslog.Open(c.config.AccessLog, c.health.Reporter(health.AccessLog)); err != nil {
			return err
		}
	}
	return c.signer.readKeyring()
}

// LockDir makes the data directory if need be, and keeps other coordinators out of it.
func LockDir(dir string) (*flock.Flock, error) {
	if err := secretfile.MkdirAll(dir); err != nil {
		return nil, err
	}
	lock := flock.New(filepath.Join(dir, lockFile))
	switch locked, err := lock.TryLock(); {
	case err != nil:
		return nil, fmt.Errorf("lock the data directory: %w", err)
	case !locked:
		return nil, fmt.Errorf("the data directory %s is in use by another coordinator; stop that one, or give this one its own --data", dir)
	}
	if err := secretfile.InheritOwner(lock.Path()); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return lock, nil
}

func (c *Coordinator) connect() (err error) {
	if c.commitJS, err = c.config.Dial(c.connectionOptions("commits")...); err != nil {
		return err
	}
	if c.requestJS, err = c.config.Dial(c.connectionOptions("requests")...); err != nil {
		return err
	}
	c.log, c.requestLog = ops.NewLog(c.commitJS, c.config.Namespace), ops.NewLog(c.requestJS, c.config.Namespace)
	if err := c.log.CheckServer(); err != nil {
		return err
	}
	warnOfVersion(c.logger, c.commitJS.Conn())
	if prefix, _, _ := strings.Cut(c.commitJS.Conn().Opts.InboxPrefix, "."); prefix == c.config.Namespace.String() {
		return fmt.Errorf("reply subjects start with %s too; use another --namespace, or another inbox prefix", prefix)
	}
	return nil
}

// openLog changes nothing on the server until it is sure that the log is this
// keyring's, and has lost nothing.
func (c *Coordinator) openLog(ctx context.Context, mark ledger.Head, predecessor string) error {
	if err := c.openKeyring(ctx, mark); err != nil {
		return err
	}
	if err := highwater.Check(ctx, c.log, mark); err != nil {
		return err
	}
	warnings, err := c.log.SetUp(ctx, c.config.Replicas)
	if err != nil {
		return err
	}
	for _, warning := range warnings {
		c.logger.Warn(warning)
	}
	limits, err := BatchLimits(ctx, c.log, c.config.MaxBatch)
	if err != nil {
		return err
	}
	if limits.Payload < ledger.SafePayload {
		c.logger.Warn("the server's max_payload or the stream's max_msg_size is low: a very deep tree could outgrow it; raise it to 1MB",
			zap.Int("bytes", limits.Payload))
	}
	c.lease, err = lease.Open(ctx, c.commitJS, lease.Config{
		Namespace: c.config.Namespace, Name: c.name, Predecessor: predecessor,
		Failing: c.health.ShouldOfferLead, Report: c.health.Reporter(health.Lease),
	})
	return err
}

func (c *Coordinator) openKeyring(ctx context.Context, mark ledger.Head) error {
	first, err := c.log.Rekey.Find(ctx, 1, ">")
	empty := errors.Is(err, ops.ErrNoRecord) || errors.Is(err, jetstream.ErrStreamNotFound)
	if err != nil && !empty {
		return err
	}
	if exposed, err := c.keyring.Protect(); err != nil {
		return err
	} else if exposed {
		c.logger.Warn("others could read the keyring, and now cannot; if they may have, install a new master")
	}
	signer, err := c.keyring.Signer(c.config.Namespace)
	if errors.Is(err, fs.ErrNotExist) {
		if !empty || mark.Commit > 0 {
			return fmt.Errorf("there is a log, but no keyring in %s; copy it from another coordinator, or restore it from a backup", c.keyring)
		}
		if err := c.keyring.Create(); err != nil {
			return err
		}
		c.logger.Info("made a keyring; back it up", zap.Stringer("dir", c.keyring))
		signer, err = c.keyring.Signer(c.config.Namespace)
	}
	if err != nil {
		return err
	}
	c.signer = newLogSigner(c.keyring, c.config.Dir, signer)
	if key, ok := ledger.ClaimedKey(c.config.Namespace, first); ok && key != signer.Key {
		return wrongKeyring(c.log, c.keyring)
	}
	if c.config.KeyringIdentities != nil {
		if kind, _ := c.keyring.Kind(); kind != keyring.Encrypted {
			c.logger.Warn("the keyring has secrets in the clear; run `coordinator keyring encrypt`")
		}
	}
	return c.masters.read()
}

func wrongKeyring(log *ops.Log, ring keyring.Keyring) error {
	return fmt.Errorf("the log in stream %s was not written with the keyring in %s; use that log's keyring, or another --namespace",
		log.Rekey.Name(), ring)
}

// takeName gives this process a name of its own: containers can share a host name and a
// path. It returns that of the last process to hold the data directory, which has ended.
func (c *Coordinator) takeName() (predecessor string, err error) {
	host, _ := os.Hostname()
	c.name = host + "-" + strings.ToLower(rand.Text()[:8])
	path := filepath.Join(c.config.Dir, nameFile)
	last, _ := os.ReadFile(path) // without it, a lease that is left has to expire
	return string(last), secretfile.ReplaceBytes(path, 0o644, []byte(c.name))
}
