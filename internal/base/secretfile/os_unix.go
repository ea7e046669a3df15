//go:build unix

package secretfile

import (
	"io/fs"
	"os"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

const isUnix = true

// open falls back on an inherited descriptor. Linux cannot open one again by its name
// if it is a socket, or a pipe that another user made.
func open(path string) (*os.File, error) {
	f, err := os.Open(path)
	if err == nil {
		return f, nil
	}
	number, named := strings.CutPrefix(strings.Replace(path, "/dev/stdin", "/dev/fd/0", 1), "/dev/fd/")
	if fd, bad := strconv.ParseUint(number, 10, 31); named && bad == nil {
		if duplicate, bad := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0); bad == nil {
			return os.NewFile(uintptr(duplicate), path), nil
		}
	}
	return nil, err
}

// ownerOf returns a file's user and group, and whether it has just one name.
func ownerOf(info fs.FileInfo) (uid, gid int, oneName bool) {
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok {
		return 0, 0, false
	}
	return int(stat.Uid), int(stat.Gid), info.IsDir() || stat.Nlink == 1
}
