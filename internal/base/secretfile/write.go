package secretfile

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// Create writes a new file that only its owner can read. If the path is taken,
// the error matches [fs.ErrExist] and nothing changes.
func Create(path string, data []byte) error {
	err := WriteNew(path, 0o600, func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	})
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s: %w, and a secret is never overwritten", path, fs.ErrExist)
	}
	return err
}

// WriteNew is [Replace] for a path that must be free. If it is taken, the error
// matches [fs.ErrExist] and nothing changes.
func WriteNew(path string, perm fs.FileMode, write func(io.Writer) error) error {
	// Unlike a rename, a link fails when its target exists.
	return install(path, perm, os.Link, write)
}

// ReplaceBytes is Replace for content that is in memory.
func ReplaceBytes(path string, perm fs.FileMode, content []byte) error {
	return Replace(path, perm, func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	})
}

// Replace swaps the file for what write produces, or leaves it as it was if
// write fails. The writer is buffered.
func Replace(path string, perm fs.FileMode, write func(io.Writer) error) error {
	return install(path, perm, os.Rename, write)
}

const temporaryPrefix = ".tmp-"

// IsTemporary reports whether a file's name is one that a write uses until it is done.
func IsTemporary(name string) bool { return strings.HasPrefix(name, temporaryPrefix) }

// RemoveTemporaries deletes what interrupted writes have left in a directory.
// Nothing may be writing there.
func RemoveTemporaries(dir string) error {
	files, err := os.ReadDir(dir)
	for _, file := range files {
		if IsTemporary(file.Name()) {
			err = errors.Join(err, os.Remove(filepath.Join(dir, file.Name())))
		}
	}
	return err
}

// install writes a temporary file beside path, and calls place to move it there.
func install(path string, perm fs.FileMode, place func(from, to string) error, write func(io.Writer) error) error {
	dir := filepath.Dir(path)
	tmp, err := os.CreateTemp(dir, temporaryPrefix+"*")
	if err != nil {
		// The temporary name would only confuse.
		return fmt.Errorf("write %s: %w", path, errors.Unwrap(err))
	}
	err = errors.Join(fill(tmp, perm, write), tmp.Close())
	if err == nil {
		err = place(tmp.Name(), path)
	}
	_ = os.Remove(tmp.Name())
	if err == nil {
		err = SyncDir(dir)
	}
	if err != nil {
		return fmt.Errorf("write %s: %w", path, err)
	}
	return nil
}

func fill(f *os.File, perm fs.FileMode, write func(io.Writer) error) error {
	w := bufio.NewWriterSize(f, 64<<10)
	if err := write(w); err != nil {
		return err
	}
	if err := w.Flush(); err != nil {
		return err
	}
	if err := errors.Join(f.Chmod(perm), inheritOwner(f)); err != nil {
		return err
	}
	return f.Sync()
}

// SyncDir syncs a directory, so that its entries survive a crash.
func SyncDir(dir string) error {
	if !isUnix {
		return nil
	}
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer func() { _ = d.Close() }()
	return d.Sync()
}
