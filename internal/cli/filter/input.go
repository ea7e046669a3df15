package filter

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
)

const (
	blockSize   = 256 << 10
	blocksAhead = 4
)

// An Input is what a command reads.
type Input struct {
	*bufio.Reader
	Name string
	Size int64 // zero if unknown
}

func newInput(ctx context.Context, source io.Reader, name string, info fs.FileInfo, progress *cli.Progress) *Input {
	in := &Input{Name: name}
	if info != nil && info.Mode().IsRegular() {
		in.Size = info.Size()
	}
	ahead := &readAhead{ctx: ctx, filled: make(chan block, blocksAhead), free: make(chan []byte, blocksAhead)}
	var done int64
	ahead.onRead = func(n int) {
		if done += int64(n); done < blockSize {
			return
		}
		if done <= in.Size {
			progress.Update("%s: %s of %s (%d%%)", name, text.Size(done), text.Size(in.Size), 100*done/in.Size)
		} else {
			progress.Update("%s: %s", name, text.Size(done))
		}
	}
	for range blocksAhead {
		ahead.free <- make([]byte, blockSize)
	}
	go ahead.fill(source, name)
	in.Reader = bufio.NewReaderSize(ahead, 64<<10)
	return in
}

// readAhead reads in a goroutine of its own. So reading overlaps the encryption, and a
// signal ends a command that waits for a pipe or a terminal.
type readAhead struct {
	ctx    context.Context
	filled chan block
	free   chan []byte
	onRead func(bytes int)

	current block
	offset  int
}

type block struct {
	data []byte
	err  error
}

func (r *readAhead) fill(source io.Reader, name string) {
	for {
		select {
		case <-r.ctx.Done():
			return
		case buffer := <-r.free:
			n, err := source.Read(buffer[:blockSize])
			if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
				err = fmt.Errorf("read %s: %w", name, pathErr.Err)
			}
			if r.filled <- (block{buffer[:n], err}); err != nil {
				return
			}
		}
	}
}

func (r *readAhead) Read(p []byte) (int, error) {
	for r.offset == len(r.current.data) {
		if r.current.err != nil {
			return 0, r.current.err
		}
		if r.current.data != nil {
			r.free <- r.current.data
		}
		select {
		case r.current = <-r.filled:
		case <-r.ctx.Done():
		}
		// An interrupt also ends the pipe's writer, and that must not be mistaken for the input's end.
		if err := r.ctx.Err(); err != nil {
			r.current = block{err: err}
		}
		r.offset = 0
		r.onRead(len(r.current.data))
	}
	n := copy(p, r.current.data[r.offset:])
	r.offset += n
	return n, nil
}
