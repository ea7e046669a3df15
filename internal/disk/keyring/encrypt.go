package keyring

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// recipientsFile lists whom new secrets are encrypted to, in the form that `age -R` reads.
const recipientsFile = "recipients.txt"

// A Kind says how a keyring's secrets are stored.
type Kind string

// A keyring is PartlyEncrypted after an interrupted [Keyring.Encrypt], or when a plain
// file was copied into it.
const (
	Plain           Kind = "plain"
	Encrypted       Kind = "encrypted"
	PartlyEncrypted Kind = "partly encrypted"
)

// Kind needs no identity.
func (k Keyring) Kind() (Kind, error) {
	paths, err := k.secrets()
	var plain, encrypted bool
	for _, path := range paths {
		text, readErr := secretfile.Read(path)
		if readErr == nil {
			plain, encrypted = plain || !isEncrypted(text), encrypted || isEncrypted(text)
		} else if !errors.Is(readErr, fs.ErrNotExist) {
			err = readErr
		}
		clear(text)
	}
	switch {
	case !encrypted:
		return Plain, err
	case plain:
		return PartlyEncrypted, err
	}
	return Encrypted, err
}

// Recipients returns none for a keyring that stores new secrets in the clear.
func (k Keyring) Recipients() (Recipients, error) {
	if _, err := os.Lstat(k.path(recipientsFile)); errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return ReadRecipients(k.path(recipientsFile))
}

func (k Keyring) setRecipients(to Recipients) error {
	return secretfile.ReplaceBytes(k.path(recipientsFile), 0o600, []byte(to.text()))
}

// An Encryption is what [Keyring.Encrypt] did.
type Encryption struct {
	// Secrets is zero if the keyring has yet to be made.
	Secrets int
	// Opens reports whether the keyring's identities were seen to open the result.
	Opens bool
	// Strays are files in the keyring that are not its own, and were left as they are.
	Strays []string
}

// Encrypt encrypts every secret, and all that are added later, to these recipients alone.
// Identities are needed only for secrets that are encrypted already.
//
// All new files are staged before any replaces an old one. So a crash leaves a keyring
// that opens either as before or with a new recipient's identity, and it can be run again.
func (k Keyring) Encrypt(to Recipients) (result Encryption, err error) {
	if err := secretfile.MkdirAll(k.dir); err != nil {
		return result, err
	}
	err = k.locked(func() error {
		var steps []func() error
		if result, steps, err = k.planEncryption(to); err != nil {
			return err
		}
		for _, step := range steps {
			if err := step(); err != nil {
				return err
			}
		}
		return nil
	})
	return result, err
}

// planEncryption changes nothing. Each step that it returns is one change to the directory.
func (k Keyring) planEncryption(to Recipients) (result Encryption, steps []func() error, err error) {
	paths, err := k.secrets()
	if err != nil {
		return result, nil, err
	}
	// This finds recipients that cannot be used together, even if there is no secret yet.
	if result.Opens, err = k.tryRecipients(to); err != nil {
		return result, nil, err
	}
	var finishEarlier, stage, install []func() error
	for _, path := range paths {
		if err := checkNoLink(path); err != nil {
			return result, nil, err
		}
		promote := func() error { return errors.Join(os.Rename(path+stagedSuffix, path), secretfile.SyncDir(k.dir)) }
		text, err := k.readFile(path)
		if err != nil {
			// After an interrupted run, only the staged copy may open. Install it before staging another.
			text, err = k.read(path)
			finishEarlier = append(finishEarlier, promote)
		}
		if err == nil {
			text, err = to.encrypt(text)
		}
		if err != nil {
			return result, nil, err
		}
		stage = append(stage, func() error { return secretfile.ReplaceBytes(path+stagedSuffix, 0o600, text) })
		install = append(install, promote)
	}
	result.Secrets, result.Strays = len(paths), k.strays(paths)
	return result, slices.Concat(
		[]func() error{func() error { return secretfile.RemoveTemporaries(k.dir) }},
		finishEarlier, stage,
		[]func() error{func() error { return k.setRecipients(to) }},
		install,
	), nil
}

// tryRecipients reports whether the identities open what is encrypted to the recipients.
// It is an error if they do not, unless the keyring is encrypted already: they may then be
// the old recipients'.
func (k Keyring) tryRecipients(to Recipients) (opens bool, err error) {
	probe := []byte("probe\n")
	sealed, err := to.encrypt(probe)
	if err != nil || k.identities == nil {
		return false, err
	}
	opened, err := k.identities.decrypt("what is encrypted to these recipients", sealed)
	if kind, _ := k.Kind(); err != nil && kind == Plain {
		return false, fmt.Errorf("nothing was changed: %w", err)
	}
	return bytes.Equal(opened, probe), nil
}

func (k Keyring) strays(secrets []string) (paths []string) {
	files, _ := os.ReadDir(k.dir) // it was read just now
	for _, file := range files {
		path := k.path(file.Name())
		if file.Name() != recipientsFile && !secretfile.IsTemporary(file.Name()) && !slices.Contains(secrets, strings.TrimSuffix(path, stagedSuffix)) {
			paths = append(paths, path)
		}
	}
	return paths
}

// prepareEncryption makes sure that a new keyring is encrypted if it has identities, and
// that they will open it.
func (k Keyring) prepareEncryption() error {
	to, err := k.Recipients()
	switch {
	case err != nil, k.identities == nil && len(to) == 0:
		return err
	case k.identities == nil:
		return fmt.Errorf("the keyring in %s is to be encrypted: %w", k, ErrNoIdentity)
	case len(to) > 0:
		_, err = k.tryRecipients(to)
		return err
	}
	if to, err = k.identities.recipients(); err != nil {
		return err
	}
	return k.setRecipients(to)
}
