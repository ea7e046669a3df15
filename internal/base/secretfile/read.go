// Package secretfile reads every file of keys, credentials and certificates, and
// writes files so that a crash leaves all of one or none of it.
package secretfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
)

// MaxSize is the size of the largest file that this package reads, in bytes.
const MaxSize = 1 << 20

// ReadText returns the text of a file or a pipe, as [Normalize] leaves it. It refuses one
// that is empty or over [MaxSize]. Errors name the path and never quote the content.
//
// A file is read at each call, so a renewed one takes effect. A pipe gives its content
// only once, so later calls return the same text.
func ReadText(path string) ([]byte, error) { return readText(path, false) }

// Read is [ReadText] for a secret of the service itself, and refuses a file that is
// open to everyone. Its group may have access, since Kubernetes shares volumes that way.
func Read(path string) ([]byte, error) { return readText(path, true) }

// ReadLine is [ReadText] for a file that holds one value, such as a token.
func ReadLine(path string) (string, error) {
	text, err := ReadText(path)
	defer clear(text)
	line := bytes.TrimSpace(text)
	if bytes.Contains(line, []byte("\n")) {
		return "", fmt.Errorf("%s has several lines, and must have one", path)
	}
	return string(line), err
}

// OpenToEveryone reports whether [Read] refuses a file for its mode.
func OpenToEveryone(info fs.FileInfo) bool {
	return isUnix && info.Mode().IsRegular() && info.Mode().Perm()&0o006 != 0
}

func readText(path string, private bool) ([]byte, error) {
	info, err := os.Stat(path)
	var data []byte
	switch {
	case err != nil:
		// If this fails, opening the file reports why.
		data, err = readAll(path)
	case info.IsDir():
		return nil, fmt.Errorf("%s is a directory, not a file", path)
	case private && OpenToEveryone(info):
		return nil, fmt.Errorf("%s holds a secret but is open to everyone (mode %04o): run chmod 600 %[1]s, or mount it with mode 0440",
			path, info.Mode().Perm())
	case info.Mode().IsRegular():
		data, err = readAll(path)
	default:
		data, err = readPipe(path, info)
	}
	defer clear(data)
	if err != nil {
		return nil, err
	}
	text := Normalize(data)
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, fmt.Errorf("%s is empty", path)
	}
	return text, nil
}

func readAll(path string) ([]byte, error) {
	f, err := open(path)
	if err != nil {
		if target, notLink := os.Readlink(path); notLink == nil && errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("%w (it is a link to %s)", err, target)
		}
		return nil, err
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, MaxSize+1))
	if err == nil && len(data) > MaxSize {
		err = fmt.Errorf("%s is over %d bytes, too large for a key file", path, MaxSize)
	}
	return data, err
}

// A pipe is one that was opened, with the outcome of reading it.
type pipe struct {
	info fs.FileInfo
	read func() ([]byte, error)
}

// pipes is for the whole process, as the descriptors behind /dev/fd are.
var pipes struct {
	sync.Mutex
	byPath map[string]pipe
}

func readPipe(path string, info fs.FileInfo) ([]byte, error) {
	pipes.Lock()
	p, seen := pipes.byPath[path]
	if !seen || !os.SameFile(p.info, info) {
		p = pipe{info, sync.OnceValues(func() ([]byte, error) { return readAll(path) })}
		if pipes.byPath == nil {
			pipes.byPath = map[string]pipe{}
		}
		pipes.byPath[path] = p
	}
	pipes.Unlock()
	data, err := p.read()
	return bytes.Clone(data), err
}
