package main

import (
	"slices"

	"github.com/spf13/cobra"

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
