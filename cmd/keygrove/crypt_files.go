package main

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

var errBinaryToTerminal = cli.Usagef("the output is binary: send it to a file or a pipe")

// pathArgument returns "" for a standard stream.
func pathArgument(args []string, i int) string {
	if i >= len(args) || args[i] == "-" {
		return ""
	}
	return args[i]
}

// withFiles runs a command on its arguments INPUT and OUTPUT.
func withFiles(cmd *cobra.Command, force bool, run func(*input, *output) error) error {
	args := cmd.Flags().Args()
	for _, arg := range args {
		if arg == "" { // probably a variable that is not set
			return cli.Usagef(`a file's name is empty; write "-" for standard input or output`)
		}
	}
	source, name := cmd.InOrStdin(), "standard input"
	if path := pathArgument(args, 0); path != "" {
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
	if typed, ok := source.(io.Writer); ok && cli.IsTerminal(typed) {
		progress = cli.NewProgress(io.Discard)
	}
	defer progress.Done()
	in := newInput(ctx, source, name, info, progress)

	write := func(w io.Writer) error {
		out := &output{Writer: w, terminal: cli.IsTerminal(w)}
		if !out.terminal {
			return run(in, out)
		}
		var held heldText
		out.Writer = &held
		err := run(in, out)
		if progress.Done(); err == nil {
			_, err = io.WriteString(w, text.PrintableDocument(held.text.String()))
		}
		return err
	}
	if path := pathArgument(args, 1); path != "" {
		return writeFile(path, info, force, write)
	}
	return writeStream(cmd.OutOrStdout(), write)
}

// An output is where a command's result goes.
type output struct {
	io.Writer
	// terminal says that the result will be escaped, so binary data would be of no use.
	terminal bool
}

// heldText collects what is for a terminal, to be escaped as a whole.
type heldText struct{ text bytes.Buffer }

func (h *heldText) Write(p []byte) (int, error) {
	if h.text.Len()+len(p) > maxPlaintext {
		return 0, fmt.Errorf("the output is over the limit of %d MiB for a terminal: send it to a file or a pipe", maxPlaintext>>20)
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
	noted := func(w io.Writer) error {
		failure = write(w)
		return failure
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = createFile(path, noted)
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
			err = secretfile.Replace(target, existing.Mode().Perm(), noted)
		}
	}
	if failure != nil {
		return fmt.Errorf("%w\nnothing was written to %s", failure, path)
	}
	return err
}

// createFile does not wait for the disk, which can take longer than the encryption. No
// earlier file is at stake.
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
