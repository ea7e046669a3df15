package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
	"github.com/keygrove/keygrove/tree"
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

// open opens the trace. A group, if given, selects its rows, or names them all in a
// file that has no groups.
func (f *traceFlags) open(cmd *cobra.Command, group string) (*trace.Reader, error) {
	if err := checkGroupFlag(group); err != nil {
		return nil, err
	}
	if isArchive(f.path) {
		return nil, cli.Usagef("%s is an archive, not a trace: read it with --archive", f.path)
	}
	f.options.Group = group
	return trace.Open(f.path, cmd.InOrStdin(), f.options)
}

func checkGroupFlag(group string) error {
	if err := events.CheckGroup(group); group != "" && err != nil {
		return cli.Usagef("--group: %w", err)
	}
	return nil
}

// printWarnings prints a reader's notes and the fold's findings on standard error.
func printWarnings(cmd *cobra.Command, warnings []string) {
	for _, warning := range warnings {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning:", text.Printable(warning))
	}
}

// algorithmList is the value of --algorithms: all of them, until it is set.
type algorithmList struct{ chosen []tree.Algorithm }

func (l *algorithmList) addFlag(cmd *cobra.Command) {
	cmd.Flags().Var(l, "algorithms", "algorithms to run, with commas between")
	// This fails only for a flag that is missing or already registered.
	_ = cmd.RegisterFlagCompletionFunc("algorithms",
		cobra.FixedCompletions(strings.Split(l.String(), ","), cobra.ShellCompDirectiveNoFileComp))
}

func (l *algorithmList) list() []tree.Algorithm {
	if l.chosen == nil {
		return tree.Algorithms()
	}
	return l.chosen
}

func (l *algorithmList) Type() string { return "LIST" }

func (l *algorithmList) String() string {
	var names []string
	for _, a := range l.list() {
		names = append(names, string(a))
	}
	return strings.Join(names, ",")
}

func (l *algorithmList) Set(text string) error {
	for name := range strings.SplitSeq(text, ",") {
		a, err := parseAlgorithm(name)
		if err != nil {
			return err
		}
		if !slices.Contains(l.chosen, a) {
			l.chosen = append(l.chosen, a)
		}
	}
	return nil
}

func parseAlgorithm(name string) (tree.Algorithm, error) {
	a := tree.Algorithm(strings.ToLower(strings.TrimSpace(name)))
	if !slices.Contains(tree.Algorithms(), a) {
		return "", fmt.Errorf("unknown algorithm %q: choose from %s", name, new(algorithmList))
	}
	return a, nil
}
