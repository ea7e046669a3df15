package filter

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"slices"

	"github.com/keygrove/keygrove/internal/base/feed"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
)

const (
	blockSize   = 256 << 10
	blocksAhead = 2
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
	ahead := &readAhead{ctx: ctx, blocks: feed.Start(ctx, blocksAhead, func(context.Context) iter.Seq2[[]byte, error] { return blocks(source, name) })}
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
	in.Reader = bufio.NewReaderSize(ahead, 64<<10)
	return in
}

// blocks reuses its buffers: one is being filled, one is being read, and blocksAhead are queued.
func blocks(source io.Reader, name string) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for buffers := make([]byte, (blocksAhead+2)*blockSize); ; {
			for buffer := range slices.Chunk(buffers, blockSize) {
				n, err := source.Read(buffer)
				if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
					err = fmt.Errorf("read %s: %w", name, pathErr.Err)
				}
				if !yield(buffer[:n], nil) || err != nil && !yield(nil, err) {
					return
				}
			}
		}
	}
}

// readAhead reads in a goroutine of its own. So reading overlaps the encryption, and a
// signal ends a command that waits for a pipe or a terminal.
type readAhead struct {
	ctx    context.Context
	blocks *feed.Feed[[]byte]
	onRead func(bytes int)
	rest   []byte // of the current block
}

func (r *readAhead) Read(p []byte) (int, error) {
	for len(r.rest) == 0 {
		var more bool
		select {
		case r.rest, more = <-r.blocks.C:
		case <-r.ctx.Done():
		}
		// An interrupt also ends the pipe's writer, and that must not be mistaken for the input's end.
		if err := r.ctx.Err(); err != nil {
			r.rest = nil
			return 0, err
		} else if !more {
			return 0, r.blocks.Err()
		}
		r.onRead(len(r.rest))
	}
	n := copy(p, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}
