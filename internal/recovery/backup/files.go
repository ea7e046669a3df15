package backup

import (
	"errors"
	"io"
	"io/fs"
	"os"

	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/base/secretfile"
)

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
