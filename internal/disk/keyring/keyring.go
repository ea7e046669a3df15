// Package keyring keeps a coordinator's secrets: the signing keys and the masters, a file
// each, in the clear or encrypted with age. A file is never written over, only added,
// destroyed, or replaced whole by its encryption, so a crash cannot lose a secret.
package keyring

import (
	"crypto/rand"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/rekey"
)

const (
	signingFile  = "signing.key"
	signingType  = "PRIVATE KEY"
	masterPrefix = "master-"
	masterType   = "KEYGROVE MASTER V1"
)

// A Keyring is a directory of secrets.
type Keyring struct {
	dir        string
	identities *Identities
}

// At returns the Keyring in a directory of its own.
func At(dir string) Keyring { return Keyring{dir: dir} }

// In returns the Keyring of a data directory.
func In(dataDir string) Keyring { return At(datadir.Dir(dataDir).Keyring()) }

// With returns the Keyring with identities that open it, which may be nil. Without them,
// reading an encrypted secret gives [ErrNoIdentity].
func (k Keyring) With(identities *Identities) Keyring { return Keyring{k.dir, identities} }

// String returns the directory.
func (k Keyring) String() string { return k.dir }

func (k Keyring) path(name string) string { return filepath.Join(k.dir, name) }

// MasterFile returns the path of a master's file.
func (k Keyring) MasterFile(id rekey.MasterID) string {
	return k.path(masterPrefix + id.String() + secretSuffix)
}

// Create makes a keyring with one master, encrypted if it has recipients or identities.
// The signing key is written last: without it there is no keyring, so a crash leaves nothing
// half made. If there is one already, the error matches [fs.ErrExist] and nothing changes.
func (k Keyring) Create() error {
	if _, err := os.Lstat(k.path(signingFile)); err == nil {
		return &fs.PathError{Op: "create", Path: k.path(signingFile), Err: fs.ErrExist}
	}
	if err := secretfile.MkdirAll(k.dir); err != nil {
		return err
	}
	if err := k.prepareEncryption(); err != nil {
		return err
	}
	if _, err := k.AddMaster(); err != nil {
		return err
	}
	_, text, err := newSigningKey()
	if err != nil {
		return err
	}
	return k.add(k.path(signingFile), text)
}

// Masters reads every master.
func (k Keyring) Masters() (rekey.Masters, error) {
	k.identities.forgetRemoved()
	paths, err := k.secrets()
	if err != nil {
		return nil, err
	}
	masters := rekey.Masters{}
	for _, path := range paths {
		if !strings.HasPrefix(filepath.Base(path), masterPrefix) {
			continue
		}
		secret, err := k.readPEM(path, masterType)
		if errors.Is(err, fs.ErrNotExist) {
			continue // destroyed since the directory was listed
		} else if err != nil {
			return nil, err
		}
		if len(secret) != len(rekey.Master{}) || k.MasterFile(rekey.Master(secret).ID()) != path {
			return nil, damaged(path)
		}
		masters[rekey.Master(secret).ID()] = rekey.Master(secret)
	}
	return masters, nil
}

// AddMaster stores a new master. Nothing uses it until the log installs it.
func (k Keyring) AddMaster() (rekey.MasterID, error) {
	var master rekey.Master
	_, _ = rand.Read(master[:]) // never fails
	text := pem.EncodeToMemory(&pem.Block{Type: masterType, Bytes: master[:]})
	return master.ID(), k.add(k.MasterFile(master.ID()), text)
}

// HasMaster reports whether a master's file is there, or may be. It needs no identity.
func (k Keyring) HasMaster(id rekey.MasterID) bool {
	_, err := os.Stat(k.MasterFile(id))
	return !errors.Is(err, fs.ErrNotExist)
}

// DestroyMaster deletes a master. The error matches [fs.ErrNotExist] if it is not there.
func (k Keyring) DestroyMaster(id rekey.MasterID) error { return k.remove(k.MasterFile(id)) }

// CheckExists returns nil if the keyring has been made. It needs no identity.
func (k Keyring) CheckExists() error {
	paths, err := k.secrets()
	if err == nil && !slices.ContainsFunc(paths, func(path string) bool { return !strings.HasPrefix(filepath.Base(path), masterPrefix) }) {
		return fmt.Errorf("%s: %w", k.path(signingFile), fs.ErrNotExist)
	}
	return err
}

// Protect makes private any file of the keyring that is open to everyone, as after a
// careless copy, and reports whether there was one.
func (k Keyring) Protect() (exposed bool, err error) {
	err = filepath.WalkDir(k.dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := entry.Info()
		if err != nil || !secretfile.OpenToEveryone(info) {
			return err
		}
		exposed = true
		if err := os.Chmod(path, info.Mode().Perm()&0o700); err != nil { //nolint:gosec // This only takes permissions away.
			return fmt.Errorf("the keyring is open to everyone; mount it with mode 0440: %w", err)
		}
		return nil
	})
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return exposed, err
}

func (k Keyring) readPEM(path, blockType string) ([]byte, error) {
	text, err := k.read(path)
	defer clear(text)
	if err != nil {
		return nil, err
	}
	block, _ := pem.Decode(text)
	if block == nil || block.Type != blockType {
		return nil, damaged(path)
	}
	return block.Bytes, nil
}

func damaged(path string) error { return fmt.Errorf("%s is damaged; restore it from a backup", path) }
