package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/audit/archive"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
)

// traceFlags is --trace and the flags that say how to read its file.
type traceFlags struct {
	path    string
	options trace.Options
}

func (f *traceFlags) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.path, "trace", "", "read events from a CSV, TSV or JSON `FILE`, gzipped or not; - is standard input")
	f.options.AddFlags(cmd.Flags())
}

func (f *traceFlags) given() bool { return f.path != "" }

// check refuses a bad --group, and a trace together with an archive.
func (f *traceFlags) check(group string, log *logFlags) error {
	if err := checkGroupFlag(group); err != nil || !f.given() || log.archive == "" {
		return err
	}
	return cli.Usagef("give --trace or --archive, not both")
}

// open opens the trace. A group, if given, selects its rows, or names them all in a
// file that has no groups.
func (f *traceFlags) open(cmd *cobra.Command, group string) (*trace.Reader, error) {
	if isArchive(f.path) {
		return nil, cli.Usagef("%s is an archive, not a trace: read it with --archive", f.path)
	}
	f.options.Group = group
	return trace.Open(f.path, cmd.InOrStdin(), f.options)
}

// isArchive looks only into a plain file, which can be read again.
func isArchive(path string) bool {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return false
	}
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer func() { _ = file.Close() }()
	_, err = archive.NewReader(file)
	return err == nil
}
