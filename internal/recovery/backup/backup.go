// Package backup copies a namespace's log, with its keyring and users, to a directory
// and back. Each stream's copy is in a subdirectory with the stream's name.
package backup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit/archive"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/trust"
)

// A Site is one namespace: its server, and a coordinator's data directory.
type Site struct {
	JetStream jetstream.JetStream
	Namespace events.Namespace
	Dir       string
	// Identities open an encrypted keyring. Making a backup does not need them.
	Identities *keyring.Identities
}

// Keyring returns the data directory's keyring.
func (s Site) Keyring() keyring.Keyring { return keyring.In(s.Dir).With(s.Identities) }

// Log returns the site's streams, which need not exist.
func (s Site) Log() *ops.Log { return ops.NewLog(s.JetStream, s.Namespace) }

// Staged returns where a stream's records are kept while recovery rebuilds it.
func (s Site) Staged(stream string) Stream { return streamIn(s.Dir, stream+".rebuild") }

// Signer returns the keyring's first signing key. It fails if the log was begun with another.
func (s Site) Signer(ctx context.Context) (*signed.Signer, error) {
	ring := s.Keyring()
	signer, err := ring.Signer(s.Namespace)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is no keyring in %s; give a coordinator's data directory as --data", ring)
	} else if err != nil {
		return nil, err
	}
	return signer, s.checkLogIsOf(ctx, signer.Key)
}

func (s Site) checkLogIsOf(ctx context.Context, own trust.Key) error {
	first, err := s.Log().Rekey.Get(ctx, 1)
	if err != nil && !errors.Is(err, ops.ErrNoRecord) && !errors.Is(err, jetstream.ErrStreamNotFound) {
		return err
	}
	if key, ok := ledger.ClaimedKey(s.Namespace, first); ok && key != own {
		return fmt.Errorf("the log in stream %s was not written with the keyring in %s", s.Namespace.RekeyStream(), s.Keyring())
	}
	return nil
}

// checkOwnLog fails if the log belongs to another keyring. If the keyring cannot be opened it
// uses coordinator.pub, so that a backup job needs no identity.
func (s Site) checkOwnLog(ctx context.Context) error {
	_, err := s.Signer(ctx)
	if errors.Is(err, keyring.ErrNoIdentity) {
		if keys, readErr := trust.LoadSet(datadir.Dir(s.Dir).Trust()); readErr == nil {
			return s.checkLogIsOf(ctx, keys.First())
		}
	}
	return err
}

// Create makes the directory out, whole or not at all, while the site keeps serving.
// It returns the last sequence of each copy.
func Create(ctx context.Context, site Site, out string) (ends archive.Ends, err error) {
	out = filepath.Clean(out)
	if _, err := os.Lstat(out); err == nil {
		return ends, fmt.Errorf("%s exists, and a backup is never overwritten: choose another name", out)
	}
	if err := site.checkOwnLog(ctx); err != nil {
		return ends, err
	}
	partial, err := os.MkdirTemp(filepath.Dir(out), filepath.Base(out)+".partial-")
	if err != nil {
		return ends, fmt.Errorf("make %s: %w", out, errors.Unwrap(err))
	}
	defer func() { _ = os.RemoveAll(partial) }()
	if err := secretfile.InheritOwner(partial); err != nil {
		return ends, err
	}
	if ends, err = site.copyTo(ctx, partial); err != nil {
		return ends, err
	}
	if err := errors.Join(secretfile.SyncDir(partial), os.Rename(partial, out)); err != nil {
		return ends, err
	}
	return ends, secretfile.SyncDir(filepath.Dir(out))
}

func (s Site) copyTo(ctx context.Context, dir string) (ends archive.Ends, err error) {
	// Before and after the streams, since a master may be added or destroyed meanwhile.
	if err := s.Keyring().CopyTo(keyring.In(dir)); err != nil {
		return ends, err
	}
	// In this order, so that every event that a copied commit covers is copied too.
	rekey, membership := s.Namespace.RekeyStream(), s.Namespace.MembershipStream()
	if ends.Rekey, err = streamIn(dir, rekey).save(ctx, s.JetStream, rekey); err != nil {
		return ends, err
	}
	if ends.Membership, err = streamIn(dir, membership).save(ctx, s.JetStream, membership); err != nil {
		return ends, err
	}
	if err := s.Keyring().CopyTo(keyring.In(dir)); err != nil {
		return ends, err
	}
	_, err = copyUsers(s.Dir, dir)
	return ends, err
}

func streamIn(dir, name string) Stream { return Stream(filepath.Join(dir, name)) }

// copyUsers keeps an existing users file, since that may record later revocations.
func copyUsers(fromDir, toDir string) (copied bool, err error) {
	users, err := os.ReadFile(datadir.Dir(fromDir).Users())
	if err == nil {
		err = secretfile.WriteNew(datadir.Dir(toDir).Users(), 0o644, func(w io.Writer) error {
			_, err := w.Write(users)
			return err
		})
	}
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrExist) {
		return false, nil
	}
	return err == nil, err
}
