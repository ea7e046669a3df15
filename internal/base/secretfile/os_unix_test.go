//go:build unix

package secretfile_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// Node.js gives a child process sockets where a shell gives pipes.
func TestReadsAnInheritedSocket(t *testing.T) {
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = syscall.Close(pair[0]) }()
	_, err = syscall.Write(pair[1], []byte("token"))
	if err := errors.Join(err, syscall.Close(pair[1])); err != nil {
		t.Fatal(err)
	}
	if got, err := secretfile.ReadLine(fmt.Sprintf("/dev/fd/%d", pair[0])); got != "token" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestWhatRootMakesGoesToTheDirectorysOwner(t *testing.T) {
	const service = 4242
	dir, outside := t.TempDir(), t.TempDir()
	if err := os.Chown(dir, service, service); err != nil {
		t.Skip("this needs root: ", err)
	}
	in := func(name string) string { return filepath.Join(dir, name) }
	linked, hardLinked := filepath.Join(outside, "a"), filepath.Join(outside, "b")
	if err := errors.Join(
		secretfile.MkdirAll(in("x/y")), secretfile.Create(in("x/y/key"), nil),
		secretfile.Create(linked, nil), secretfile.Create(hardLinked, nil),
		os.Mkdir(in("store"), 0o700), os.WriteFile(in("store/block"), nil, 0o600),
		os.Symlink(linked, in("store/a")), os.Link(hardLinked, in("store/b")), os.Symlink(outside, in("away")),
		secretfile.InheritOwner(in("store")), secretfile.InheritOwner(in("away")), secretfile.InheritOwner(in("absent")),
	); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]uint32{
		in("x"): service, in("x/y"): service, in("x/y/key"): service, in("store"): service, in("store/block"): service,
		outside: 0, linked: 0, hardLinked: 0,
	} {
		var stat syscall.Stat_t
		if err := syscall.Stat(path, &stat); err != nil || stat.Uid != want || stat.Gid != want {
			t.Errorf("%s belongs to %d:%d, want %d (%v)", path, stat.Uid, stat.Gid, want, err)
		}
	}
}
