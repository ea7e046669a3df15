//go:build !unix

package secretfile

import (
	"io/fs"
	"os"
)

// Windows has neither Unix permissions nor a way to sync a directory.
const isUnix = false

func open(path string) (*os.File, error) { return os.Open(path) }

func ownerOf(fs.FileInfo) (uid, gid int, oneName bool) { return 0, 0, false }
