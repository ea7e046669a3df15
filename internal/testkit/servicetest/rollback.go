package servicetest

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// Checkpoint stops the coordinator, and copies its data directory and the server's store.
// The result stops it again and puts both back, as a power cut does to what was not synced.
func (s *Service) Checkpoint() (rollBack func()) {
	dirs := map[string]string{s.Config.Dir: s.t.TempDir(), s.Server.StoreDir(): s.t.TempDir()}
	whileStopped := func(f func(live, saved string) error) {
		_ = s.Stop()
		s.Server.Stop()
		for live, saved := range dirs {
			if err := f(live, saved); err != nil {
				s.t.Fatal(err)
			}
		}
		s.Server.Restart()
	}
	whileStopped(copyPrivate)
	return func() {
		whileStopped(func(live, saved string) error { return copyPrivate(saved, live) })
	}
}

// copyPrivate replaces a directory by a copy that only its owner can read.
func copyPrivate(from, to string) error {
	if err := errors.Join(os.RemoveAll(to), os.CopyFS(to, os.DirFS(from))); err != nil {
		return err
	}
	return filepath.WalkDir(to, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		} else if entry.IsDir() {
			return os.Chmod(path, 0o700)
		}
		return os.Chmod(path, 0o600)
	})
}
