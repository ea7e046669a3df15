package main

import (
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/audit/archive"
	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
	"github.com/keygrove/keygrove/tree"
)

// timelineFlags say where a command's events are: in a trace, or else in a log.
type timelineFlags struct {
	log       logFlags
	trace     traceFlags
	algorithm tree.Algorithm
}

func (f *timelineFlags) addFlags(cmd *cobra.Command) {
	f.trace.addFlags(cmd)
	cmd.Flags().Func("algorithm", "with --trace, the `ALGORITHM` that places members (default alg3)", func(name string) (err error) {
		f.algorithm, err = parseAlgorithm(name)
		return err
	})
	f.log.addFlags(cmd)
}

// provenance says where an answer comes from.
type provenance struct {
	// Verified says that the trusted key signed the commits that the answer comes from.
	Verified bool `json:"verified"`

	// ungrouped says that the events come from a trace that names no groups.
	ungrouped bool
}

// ask runs a query on the events. If it is about one group, a trace's other groups are skipped.
func (f *timelineFlags) ask(cmd *cobra.Command, group string, question func(query.Timeline) error) (provenance, error) {
	switch err := f.trace.check(group, &f.log); {
	case err != nil:
		return provenance{}, err
	case f.trace.given():
		return f.askTrace(cmd, group, question)
	case f.algorithm != "":
		return provenance{}, cli.Usagef("--algorithm is for --trace: a log has its own; 'replayer compare' tries others on it")
	}
	log, err := f.log.open(cmd)
	if err != nil {
		return provenance{}, err
	}
	defer log.close()
	err = withProgress(cmd, &log.Progress, func() error { return question(log) })
	cli.Warn(cmd, log.uncommittedWarning()...)
	return provenance{Verified: log.Trusted()}, logError(err)
}

func (f *timelineFlags) askTrace(cmd *cobra.Command, group string, question func(query.Timeline) error) (provenance, error) {
	if cmd.Flags().Changed("time") {
		f.trace.options.DefaultOrder = trace.ByTime // or the replay would stop at the first later row
	}
	file, err := f.trace.open(cmd, group)
	if err != nil {
		return provenance{}, err
	}
	defer func() { _ = file.Close() }()
	rows := query.NewTrace(file.Rows(), f.algorithm)
	err = withProgress(cmd, &rows.Progress, func() error { return question(rows) })
	cli.Warn(cmd, slices.Concat(file.Notes(), rows.Findings.Sentences("line"))...)
	return provenance{ungrouped: file.UsedDefaultGroup()}, err
}

// withProgress shows on a terminal how far a replay has come.
func withProgress(cmd *cobra.Command, hook *func(events uint64), replay func() error) error {
	progress := cli.NewProgress(cmd.ErrOrStderr())
	defer progress.Done()
	*hook = func(events uint64) { progress.Update("%s: %d events", cmd.Name(), events) }
	return replay()
}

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
