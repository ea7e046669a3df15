package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/internal/disk/highwater"
	"github.com/keygrove/keygrove/internal/disk/keyring"
)

// Restored says what [Restore] brought back besides the log.
type Restored struct {
	// Users is set if the users file came from the backup, and so may lack revocations.
	Users bool
}

// Restore puts a backup on a site that has no log, and holds it for recovery: all that
// happened since the backup is a lost tail. Replicas 0 means as many as there were.
func Restore(ctx context.Context, site Site, from string, replicas int) (r Restored, err error) {
	// The membership stream goes first: if the other fails, it still gives the roster.
	streams := []string{site.Namespace.MembershipStream(), site.Namespace.RekeyStream()}
	for _, name := range streams {
		if err := site.checkCanRestore(ctx, from, name); err != nil {
			return r, err
		}
	}
	hasKeyring, err := site.checkKeyring(from)
	if err != nil {
		return r, err
	}

	if err := highwater.In(site.Dir, site.Namespace).Hold(); err != nil {
		return r, err
	}
	if hasKeyring {
		if err := keyring.In(from).With(site.Identities).CopyTo(site.Keyring()); err != nil {
			return r, err
		}
	}
	for i, name := range streams {
		if err := streamIn(from, name).Load(ctx, site.JetStream, replicas); err != nil {
			if errors.Is(err, errStreamExists) {
				i-- // another client created that stream, so it must not be removed
			}
			site.remove(ctx, streams[:i+1])
			return r, fmt.Errorf("%w\nNo log was restored: fix the cause, and restore again", err)
		}
	}
	r.Users, err = copyUsers(from, site.Dir)
	return r, err
}

// errStreamExists is the server's refusal to restore over a stream.
var errStreamExists = &jetstream.APIError{ErrorCode: 10130}

func (s Site) checkCanRestore(ctx context.Context, from, name string) error {
	m, err := streamIn(from, name).manifest()
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%s holds no backup of stream %s; check the path and --namespace", from, name)
	case err != nil:
		return err
	case m.Config.Name != name:
		return fmt.Errorf("%s is a backup of stream %q, not of %s", streamIn(from, name), m.Config.Name, name)
	case s.Staged(name).Exists():
		return fmt.Errorf("a recovery was interrupted; run `coordinator recover` again, or move %s away", s.Staged(name))
	}
	switch _, err := s.JetStream.Stream(ctx, name); {
	case err == nil:
		return fmt.Errorf("stream %s exists, and a restore overwrites nothing; restore to an empty --data or server, or delete the stream", name)
	case !errors.Is(err, jetstream.ErrStreamNotFound):
		return fmt.Errorf("stream %s: %w", name, err)
	}
	return nil
}

// checkKeyring reports whether the backup has a keyring. The backup or the site must have
// one, and if both do, it must be the same.
func (s Site) checkKeyring(from string) (inBackup bool, err error) {
	saved, own := keyring.In(from).With(s.Identities), s.Keyring()
	savedErr, ownErr := saved.CheckExists(), own.CheckExists()
	switch {
	case errors.Is(savedErr, fs.ErrNotExist) && errors.Is(ownErr, fs.ErrNotExist):
		return false, fmt.Errorf("there is no keyring in %s, nor in %s; copy the log's keyring to either", saved, own)
	case errors.Is(savedErr, fs.ErrNotExist):
		return false, ownErr
	}
	savedSigner, err := saved.Signer(s.Namespace)
	if errors.Is(ownErr, fs.ErrNotExist) {
		if errors.Is(err, keyring.ErrNoIdentity) {
			err = nil // it is copied as it is
		}
		return true, err
	}
	ownSigner, ownErr := own.Signer(s.Namespace)
	if err := cmp.Or(err, ownErr); err != nil {
		return false, err
	}
	if savedSigner.Key != ownSigner.Key {
		return false, fmt.Errorf("%s is another keyring than the backup's; restore to an empty --data", own)
	}
	return true, nil
}

// remove deletes what a failed restore created. If that fails too, the next restore reports it.
func (s Site) remove(ctx context.Context, streams []string) {
	for _, name := range streams {
		_ = s.JetStream.DeleteStream(context.WithoutCancel(ctx), name)
	}
}
