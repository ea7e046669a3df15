// Package filter gives a command the arguments [INPUT [OUTPUT]], which are files or the
// standard streams. It shows progress, writes a file whole or not at all, and escapes
// what goes to a terminal.
package filter

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
)

const maxTerminalOutput = 256 << 20

// ErrBinaryToTerminal refuses to print binary output.
var ErrBinaryToTerminal = cli.Usagef("the output is binary: send it to a file or a pipe")

// Path returns the path in argument i, or "" for a standard stream.
func Path(args []string, i int) string {
	if i >= len(args) || args[i] == "-" {
		return ""
	}
	return args[i]
}

// Run runs a command on its arguments INPUT and OUTPUT.
func Run(cmd *cobra.Command, force bool, run func(*Input, *Output) error) error {
	args := cmd.Flags().Args()
	for _, arg := range args {
		if arg == "" { // probably a variable that is not set
			return cli.Usagef(`a file's name is empty; write "-" for standard input or output`)
		}
	}
	source, name := cmd.InOrStdin(), "standard input"
	if path := Path(args, 0); path != "" {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
		source, name = file, path
	}
	var info fs.FileInfo
	if file, ok := source.(*os.File); ok {
		info, _ = file.Stat() // without it, the size is unknown
	}

	ctx, stop := context.WithCancel(cmd.Context())
	defer stop()
	progress := cli.NewProgress(cmd.ErrOrStderr())
	if stdin, ok := source.(io.Writer); ok && cli.IsTerminal(stdin) {
		progress = cli.NewProgress(io.Discard)
	}
	defer progress.Done()
	in := newInput(ctx, source, name, info, progress)

	write := func(w io.Writer) error {
		out := &Output{Writer: w, Terminal: cli.IsTerminal(w)}
		if !out.Terminal {
			return run(in, out)
		}
		var buffer terminalBuffer
		out.Writer = &buffer
		err := run(in, out)
		if progress.Done(); err == nil {
			_, err = io.WriteString(w, text.PrintableDocument(buffer.text.String()))
		}
		return err
	}
	if path := Path(args, 1); path != "" {
		return writeFile(path, info, force, write)
	}
	return writeStream(cmd.OutOrStdout(), write)
}

// An Output is where a command's result goes.
type Output struct {
	io.Writer
	// Terminal says that the result will be escaped, so binary data would be of no use.
	Terminal bool
}

// terminalBuffer collects what is for a terminal, to be escaped as a whole.
type terminalBuffer struct{ text bytes.Buffer }

func (h *terminalBuffer) Write(p []byte) (int, error) {
	if h.text.Len()+len(p) > maxTerminalOutput {
		return 0, fmt.Errorf("the output is over the limit of %d MiB for a terminal: send it to a file or a pipe", maxTerminalOutput>>20)
	}
	return h.text.Write(p)
}

func writeStream(w io.Writer, write func(io.Writer) error) error {
	if cli.IsTerminal(w) {
		return write(w)
	}
	buffered := bufio.NewWriterSize(w, 16<<10) // armor comes in small writes; larger ones pass through
	if err := write(buffered); err != nil {
		return err
	}
	return buffered.Flush()
}

// writeFile leaves a regular file as it was unless write succeeds.
func writeFile(path string, input fs.FileInfo, force bool, write func(io.Writer) error) error {
	existing, err := os.Stat(path)
	var failure error
	recordFailure := func(w io.Writer) error {
		failure = write(w)
		return failure
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = createFile(path, recordFailure)
	case err != nil:
	case !existing.Mode().IsRegular(): // a device or a named pipe must not be replaced
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(writeStream(file, write), file.Close())
	case existing.Size() > 0 && !force && !os.SameFile(existing, input):
		// A pattern such as *.age that matches two files would otherwise destroy the second.
		return fmt.Errorf("the output file %s exists; add --force to replace it", path)
	default:
		var target string
		if target, err = filepath.EvalSymlinks(path); err == nil {
			err = secretfile.Replace(target, existing.Mode().Perm(), recordFailure)
		}
	}
	if failure != nil {
		return fmt.Errorf("%w\nnothing was written to %s", failure, path)
	}
	return err
}

// createFile does not wait for the disk, which can take longer than the encryption. No
// earlier file can be lost.
func createFile(path string, write func(io.Writer) error) error {
	partial, err := os.CreateTemp(filepath.Dir(path), ".tmp-*")
	if err != nil {
		return fmt.Errorf("write %s: %w", path, errors.Unwrap(err))
	}
	if err = errors.Join(writeStream(partial, write), partial.Close()); err == nil {
		err = os.Rename(partial.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(partial.Name()))
	}
	return nil
}
