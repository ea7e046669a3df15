// Package keyring keeps a coordinator's secrets: the signing key and the masters, a
// file each. Files are only ever added and destroyed, never rewritten, so a crash or
// a careless copy cannot cost a secret.
package keyring

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/rekey"
)

const (
	signingFile  = "signing.key"
	signingType  = "PRIVATE KEY"
	masterPrefix = "master-"
	masterSuffix = ".key"
	masterType   = "KEYGROVE MASTER V1"
)

// A Keyring is the path of a directory of secrets.
type Keyring string

// In returns the Keyring of a data directory.
func In(dataDir string) Keyring { return Keyring(filepath.Join(dataDir, "keyring")) }

func (k Keyring) path(name string) string { return filepath.Join(string(k), name) }

// MasterFile returns the path of a master's file.
func (k Keyring) MasterFile(id rekey.MasterID) string {
	return k.path(masterPrefix + id.String() + masterSuffix)
}

// Create makes a keyring with one master. The signing key is written last: without
// it there is no keyring, so a crash leaves nothing half made. If there is
// one already, the error matches [fs.ErrExist] and nothing changes.
func (k Keyring) Create() error {
	if _, err := os.Lstat(k.path(signingFile)); err == nil {
		return &fs.PathError{Op: "create", Path: k.path(signingFile), Err: fs.ErrExist}
	}
	if err := secretfile.MkdirAll(string(k)); err != nil {
		return err
	}
	if _, err := k.AddMaster(); err != nil {
		return err
	}
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	return secretfile.Create(k.path(signingFile), pem.EncodeToMemory(&pem.Block{Type: signingType, Bytes: der}))
}

// Signer reads the signing key. The error matches [fs.ErrNotExist] if there is none.
func (k Keyring) Signer(ns events.Namespace) (*signed.Signer, error) {
	der, err := readPEM(k.path(signingFile), signingType)
	if err != nil {
		return nil, err
	}
	parsed, _ := x509.ParsePKCS8PrivateKey(der)
	key, ok := parsed.(ed25519.PrivateKey)
	if !ok {
		return nil, damaged(k.path(signingFile))
	}
	return signed.NewSigner(key, ns), nil
}

// Masters reads every master.
func (k Keyring) Masters() (rekey.Masters, error) {
	files, err := os.ReadDir(string(k))
	if err != nil {
		return nil, fmt.Errorf("read the keyring: %w", err)
	}
	masters := rekey.Masters{}
	for _, file := range files {
		if !strings.HasPrefix(file.Name(), masterPrefix) || !strings.HasSuffix(file.Name(), masterSuffix) {
			continue
		}
		path := k.path(file.Name())
		secret, err := readPEM(path, masterType)
		if errors.Is(err, fs.ErrNotExist) {
			continue // destroyed just now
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
	return master.ID(), secretfile.Create(k.MasterFile(master.ID()), text)
}

// Protect makes private any file of the keyring that is open to everyone, as after a
// careless copy, and reports whether there was one.
func (k Keyring) Protect() (exposed bool, err error) {
	err = filepath.WalkDir(string(k), func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := entry.Info()
		if err != nil || !secretfile.OpenToEveryone(info) {
			return err
		}
		exposed = true
		if err := os.Chmod(path, info.Mode().Perm()&0o700); err != nil {
			return fmt.Errorf("the keyring is open to everyone; mount it with mode 0440: %w", err)
		}
		return nil
	})
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return exposed, err
}

func readPEM(path, blockType string) ([]byte, error) {
	text, err := secretfile.Read(path)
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
