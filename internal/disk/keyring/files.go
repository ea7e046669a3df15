package keyring

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/gofrs/flock"

	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// Every secret is read, added and removed here, whatever it is, so that all are encrypted alike.

const (
	secretSuffix = ".key"
	// stagedSuffix marks a secret's copy for new recipients, which is about to replace it.
	stagedSuffix = ".next"
)

// secrets returns the paths of all secrets.
func (k Keyring) secrets() (paths []string, err error) {
	files, err := os.ReadDir(k.dir)
	if err != nil {
		return nil, fmt.Errorf("read the keyring: %w", err)
	}
	for _, file := range files {
		if strings.HasSuffix(file.Name(), secretSuffix) && !strings.HasPrefix(file.Name(), ".") {
			paths = append(paths, k.path(file.Name()))
		}
	}
	return paths, nil
}

// read returns a secret's text. If a change of recipients was interrupted, the
// identities may open only its staged copy.
func (k Keyring) read(path string) ([]byte, error) {
	text, err := k.readFile(path)
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		return text, err
	}
	if staged, stagedErr := k.readFile(path + stagedSuffix); stagedErr == nil {
		return staged, nil
	}
	return nil, err
}

func (k Keyring) readFile(path string) ([]byte, error) {
	text, err := secretfile.Read(path)
	if err != nil || !isEncrypted(text) {
		return text, err
	}
	return k.identities.decrypt(path, text)
}

// add stores a new secret, encrypted if the keyring has recipients. If the path is
// taken, the error matches [fs.ErrExist].
func (k Keyring) add(path string, text []byte) error {
	return k.locked(func() error {
		to, err := k.Recipients()
		if err != nil {
			return err
		}
		if len(to) > 0 {
			if text, err = to.encrypt(text); err != nil {
				return err
			}
		} else if kind, _ := k.Kind(); kind != Plain {
			return fmt.Errorf("the keyring in %s is encrypted, but its %s is missing; run `coordinator keyring encrypt` again", k, recipientsFile)
		}
		return secretfile.Create(path, text)
	})
}

// remove deletes a secret, and any copy that a crash has left. The file is not
// overwritten first: few disks would honour that.
func (k Keyring) remove(path string) error {
	return k.locked(func() error {
		if err := checkNoLink(path); err != nil {
			return err
		}
		if err := os.Remove(path + stagedSuffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if err := secretfile.RemoveTemporaries(k.dir); err != nil {
			return err
		}
		return errors.Join(os.Remove(path), secretfile.SyncDir(k.dir))
	})
}

// checkNoLink refuses a symbolic link, since replacing or removing it would leave the secret
// in its target.
func checkNoLink(path string) error {
	if target, err := os.Readlink(path); err == nil {
		return fmt.Errorf("%s is a link to %s, which would stay as it is; do this on a copy of the keyring, and put that in its place", path, target)
	}
	return nil
}

// locked serialises changes: otherwise encrypting could miss a new secret, or bring back
// a destroyed one. Readers need no lock.
func (k Keyring) locked(change func() error) error {
	lock := flock.New(filepath.Clean(k.dir) + ".lock")
	if err := lock.Lock(); err != nil {
		return fmt.Errorf("lock the keyring: %w", err)
	}
	defer lock.Close()
	if err := secretfile.InheritOwner(lock.Path()); err != nil {
		return err
	}
	return change()
}

// CopyTo gives another keyring the secrets that only this one has. A new keyring gets the
// recipients too. Secrets are decrypted only if the other has recipients of its own. A copy
// is in the clear only if the original is, and the other has no recipients.
func (k Keyring) CopyTo(other Keyring) error {
	paths, err := k.secrets()
	if err == nil {
		err = secretfile.MkdirAll(other.dir)
	}
	if err != nil {
		return err
	}
	own, err := k.Recipients()
	if err != nil {
		return err
	}
	to, err := other.Recipients()
	if err != nil {
		return err
	}
	if there, _ := other.secrets(); len(there) == 0 && len(to) == 0 && len(own) > 0 {
		to = own
		if err := other.setRecipients(to); err != nil {
			return err
		}
	}
	for _, path := range paths {
		target := other.path(filepath.Base(path))
		if _, err := os.Lstat(target); err == nil {
			continue
		}
		// A file that is gone is a secret that was destroyed just now.
		if err := k.copySecret(path, target, own, to); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("copy the keyring: %w", err)
		}
	}
	return nil
}

func (k Keyring) copySecret(path, target string, own, to Recipients) error {
	text, err := secretfile.Read(path)
	if err != nil {
		return err
	}
	if len(to) > 0 && (!isEncrypted(text) || to.text() != own.text()) {
		if text, err = k.read(path); err == nil {
			text, err = to.encrypt(text)
		}
	} else if staged, stagedErr := secretfile.Read(path + stagedSuffix); stagedErr == nil {
		err = secretfile.ReplaceBytes(target+stagedSuffix, 0o600, staged)
	}
	if err != nil {
		return err
	}
	return secretfile.Create(target, text)
}
