package access

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/gofrs/flock"

	"github.com/keygrove/keygrove/internal/access/bundle"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/base/secretfile"
)

const (
	retryEvery  = 10 * time.Millisecond
	editTimeout = time.Minute
)

// A Registry is the path of a users file. If an embedded server runs on that
// file, a change is in force by the time its method returns.
type Registry string

// Issue adds a user with a new key, whose seed it writes to keyFile.
func (r Registry) Issue(ctx context.Context, u User, keyFile string) (User, error) {
	return r.issue(ctx, u, func(seed []byte) error { return secretfile.Create(keyFile, seed) })
}

// IssueBundle is [Registry.Issue], but puts the seed into a bundle, for save to store.
func (r Registry) IssueBundle(ctx context.Context, u User, b bundle.Bundle, save func(bundle.Bundle) error) (User, error) {
	return r.issue(ctx, u, func(seed []byte) error {
		b.Name, b.NKey = u.Name, strings.TrimSpace(string(seed))
		return save(b)
	})
}

func (r Registry) issue(ctx context.Context, u User, saveSeed func([]byte) error) (User, error) {
	if err := u.Check(); err != nil {
		return u, err
	}
	public, seed, err := NewKey()
	if err != nil {
		return u, err
	}
	u.NKey, u.Issued = public, time.Now().UTC().Truncate(time.Second)
	return u, r.edit(ctx, func(users []User) ([]User, error) {
		if slices.ContainsFunc(users, named(u.Name)) {
			return nil, fmt.Errorf("%q already has credentials: revoke them first, or choose another name", u.Name)
		}
		// A crash after this leaves a key file that the server does not accept.
		return append(users, u), saveSeed(seed)
	})
}

// Revoke removes a user.
func (r Registry) Revoke(ctx context.Context, name string) error {
	return r.edit(ctx, func(users []User) ([]User, error) {
		if !slices.ContainsFunc(users, named(name)) {
			return nil, fmt.Errorf("%s lists no credentials named %q", r, name)
		}
		return slices.DeleteFunc(users, named(name)), nil
	})
}

// Rewrite writes the same users again, with this version's server configuration.
func (r Registry) Rewrite(ctx context.Context) error {
	return r.edit(ctx, func(users []User) ([]User, error) { return users, nil })
}

func named(name string) func(User) bool { return func(u User) bool { return u.Name == name } }

func (r Registry) edit(ctx context.Context, change func([]User) ([]User, error)) error {
	ctx, cancel := context.WithTimeout(ctx, editTimeout)
	defer cancel()
	lock := flock.New(string(r) + ".lock")
	if _, err := lock.TryLockContext(ctx, retryEvery); err != nil {
		return fmt.Errorf("lock %s: %w", r, err)
	}
	defer lock.Close()
	if err := secretfile.InheritOwner(lock.Path()); err != nil {
		return err
	}
	list, _, err := load(string(r))
	if err != nil {
		return err
	}
	if list.users, err = change(list.users); err != nil {
		return err
	}
	revision, err := save(string(r), list)
	if err != nil {
		return err
	}
	if err := r.awaitServer(ctx, revision); err != nil {
		return fmt.Errorf("%s is changed, but the running server has not confirmed it (see its log): %w", r, err)
	}
	return nil
}

// Confirm records that the running server enforces a revision. It uses a file,
// so it needs no credentials and does not depend on the server's address.
func (r Registry) Confirm(revision Revision) error {
	return writeFile(r.confirmation(), []byte(revision))
}

func (r Registry) confirmation() string { return string(r) + ".applied" }

func (r Registry) awaitServer(ctx context.Context, revision Revision) error {
	for {
		if running, err := r.Served(); !running {
			return err
		}
		if applied, _ := os.ReadFile(r.confirmation()); Revision(applied) == revision {
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(retryEvery):
		}
	}
}

// Served reports whether an embedded server is running on this file.
func (r Registry) Served() (bool, error) {
	dir := datadir.Dir(filepath.Dir(string(r)))
	if dir.Users() != filepath.Clean(string(r)) {
		return false, nil
	}
	lock := flock.New(dir.StoreLock(), flock.SetFlag(os.O_RDONLY))
	defer lock.Close()
	free, err := lock.TryRLock()
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return !free && err == nil, err
}
