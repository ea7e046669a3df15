package coordinator

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/zap"

	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/internal/coordinator/lease"
	"github.com/keygrove/keygrove/internal/disk/highwater"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/ops"
)

// TrustFile is the name of the public key's file in the data directory.
const TrustFile = "coordinator.pub"

func (c *Coordinator) startUp(ctx context.Context) (err error) {
	if c.dirLock, err = LockDir(c.config.Dir); err != nil {
		return err
	}
	if err := c.connect(); err != nil {
		return err
	}
	mark, err := c.mark.Load()
	if err != nil {
		return err
	}
	if err := c.awaitJetStream(ctx, func() error { return c.openLog(ctx, mark) }); err != nil {
		return withRemedy(err)
	}
	return secretfile.Replace(filepath.Join(c.config.Dir, TrustFile), 0o644, func(w io.Writer) error {
		_, err := w.Write(c.signer.Key.PEM())
		return err
	})
}

// LockDir makes the data directory if need be, and keeps other coordinators out of it.
func LockDir(dir string) (*flock.Flock, error) {
	if err := secretfile.MkdirAll(dir); err != nil {
		return nil, err
	}
	lock := flock.New(filepath.Join(dir, "coordinator.lock"))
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
	switch payload := c.commitJS.Conn().MaxPayload(); {
	case payload < ledger.MinPayload:
		return fmt.Errorf("the server is %w: its max_payload is %d bytes; raise it to 1MB", ops.ErrUnfit, payload)
	case payload < ledger.SafePayload:
		c.logger.Warn("the server's max_payload is low: a very deep tree could outgrow it; raise it to 1MB", zap.Int64("max_payload", payload))
	}
	return nil
}

func (c *Coordinator) connectionOptions(purpose string) []nats.Option {
	logger := c.logger.With(zap.String("connection", purpose))
	return []nats.Option{
		nats.Name("keygrove coordinator: " + purpose),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			if errors.Is(err, nats.ErrSlowConsumer) {
				c.metrics.overloads.Inc()
			}
			logger.Warn("NATS reports a problem", zap.Error(err))
		}),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) {
			if err != nil {
				logger.Warn("lost the NATS server", zap.Error(err))
			}
		}),
		nats.ReconnectHandler(func(nc *nats.Conn) {
			logger.Info("reconnected", zap.String("server", nc.ConnectedUrlRedacted()))
		}),
	}
}

// openLog changes nothing on the server until it is sure that the log is this
// keyring's, and has lost nothing.
func (c *Coordinator) openLog(ctx context.Context, mark ledger.Head) error {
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
	c.lease, err = lease.Open(ctx, c.commitJS, c.config.Namespace, c.config.Replicas, c.name())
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
	c.signer, err = c.keyring.Signer(c.config.Namespace)
	if errors.Is(err, fs.ErrNotExist) {
		if !empty || mark.Commit > 0 {
			return fmt.Errorf("there is a log, but no keyring in %s; copy it from another coordinator, or restore it from a backup", c.keyring)
		}
		if err := c.keyring.Create(); err != nil {
			return err
		}
		c.logger.Info("made a keyring; back it up", zap.Stringer("dir", c.keyring))
		c.signer, err = c.keyring.Signer(c.config.Namespace)
	}
	if err != nil {
		return err
	}
	if key, ok := ledger.ClaimedKey(c.config.Namespace, first); ok && key != c.signer.Key {
		return c.wrongKeyring()
	}
	return c.readMasters()
}

func (c *Coordinator) wrongKeyring() error {
	return fmt.Errorf("the log in stream %s was not written with the keyring in %s; use that log's keyring, or another --namespace",
		c.log.Rekey.Name(), c.keyring)
}

// name is the same after a restart, and differs from every other coordinator's.
func (c *Coordinator) name() string {
	host, _ := os.Hostname()
	dir, _ := filepath.Abs(c.config.Dir)
	sum := sha256.Sum256([]byte(dir))
	return fmt.Sprintf("%s-%x", host, sum[:4])
}
