package secretfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// What root makes in another user's directory goes to that user, so that a command
// run with sudo leaves nothing that the service cannot read.

// newOwner returns who should own the files that this process makes in dir, if that is
// not the process's own user.
func newOwner(dir string) (uid, gid int, ok bool) {
	if os.Geteuid() != 0 {
		return 0, 0, false
	}
	info, err := os.Stat(dir)
	if err != nil {
		return 0, 0, false
	}
	uid, gid, _ = ownerOf(info)
	return uid, gid, uid != 0
}

// inheritOwner gives an open file the owner of its directory.
func inheritOwner(f *os.File) error {
	if uid, gid, ok := newOwner(filepath.Dir(f.Name())); ok {
		return unlessForbidden(f.Chown(uid, gid))
	}
	return nil
}

// unlessForbidden lets root work where it may not give files away, as in a container
// without CAP_CHOWN or on NFS.
func unlessForbidden(err error) error {
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}

// InheritOwner gives what root owns at and below path to the owner of path's directory.
// It is for files that a library made, and does nothing unless the process is root.
func InheritOwner(path string) error {
	dir, name := filepath.Split(filepath.Clean(path))
	uid, gid, ok := newOwner(dir + ".")
	if !ok {
		return nil
	}
	// The owner must not gain files elsewhere by linking to them: a Root stays inside
	// the directory, and files with a second name are skipped.
	root, err := os.OpenRoot(dir + ".")
	if err != nil {
		return err
	}
	defer root.Close()
	if info, err := root.Lstat(name); err == nil && info.Mode()&fs.ModeSymlink != 0 {
		return nil
	}
	return fs.WalkDir(root.FS(), name, func(name string, _ fs.DirEntry, err error) error {
		var info fs.FileInfo
		if err == nil {
			info, err = root.Lstat(name)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		} else if err != nil {
			return err
		}
		if owner, _, oneName := ownerOf(info); owner != 0 || !oneName {
			return nil
		}
		return unlessForbidden(root.Lchown(name, uid, gid))
	})
}

// MkdirAll makes a directory, and any above it, that only its owner can enter.
func MkdirAll(dir string) error {
	top := "" // the highest that is missing
	for d := filepath.Clean(dir); d != top; d = filepath.Dir(d) {
		if _, err := os.Lstat(d); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		top = d
	}
	if err := os.MkdirAll(dir, 0o700); err != nil || top == "" {
		return err
	}
	return errors.Join(InheritOwner(top), SyncDir(filepath.Dir(top)))
}
