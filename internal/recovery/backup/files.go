package backup

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/internal/disk/keyring"
)

// copyKeyring adds to one directory's keyring the files that only the other's has.
func copyKeyring(fromDir, toDir string) error {
	from, to := string(keyring.In(fromDir)), string(keyring.In(toDir))
	files, err := os.ReadDir(from)
	if err != nil {
		return err
	}
	if err := secretfile.MkdirAll(to); err != nil {
		return err
	}
	for _, file := range files {
		if !strings.HasSuffix(file.Name(), ".key") {
			continue
		}
		secret, err := secretfile.Read(filepath.Join(from, file.Name()))
		if err == nil {
			err = secretfile.Create(filepath.Join(to, file.Name()), secret)
		}
		// A file that is gone is a master destroyed just now.
		if err != nil && !errors.Is(err, fs.ErrExist) && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("copy the keyring: %w", err)
		}
	}
	return nil
}

// copyUsers leaves a users file that is there already, which knows of later revocations.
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
