package main

import (
	"cmp"
	"fmt"
	"io"
	"iter"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/compare"
	"github.com/keygrove/keygrove/internal/compare/report"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
	"github.com/keygrove/keygrove/tree"
)

type compareFlags struct {
	trace      traceFlags
	log        logFlags
	group      string
	algorithms algorithmList
	baseline   string
	windows    []time.Duration
	html       string
	format     cli.Format
}

func compareCommand() *cobra.Command {
	var f compareFlags
	cmd := &cobra.Command{
		Use:   "compare",
		Short: "Run placement algorithms over the same traffic, and name the cheapest",
		Long: `Run placement algorithms over the same traffic, and name the cheapest.

The traffic is a trace file, an archive, or else the log of a live server. Each
algorithm runs from the first event on, whatever the traffic itself configures.

JOIN and LEAVE are mean keys replaced, for a join with the newcomer's own. KEYS SENT
and BYTES are totals, with a rekey for each event. P99 and WORST are keys for one
event. OVER ENTROPY is how far members' mean depth is above its lower bound.`,
		Example: `  replayer compare --algorithms balanced,alg3,alg4
  replayer compare --archive log.jsonl.gz --group staff --baseline alg3
  replayer compare --trace joins.csv --batch-window 1s,1m --html report.html`,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	f.algorithms.addFlag(cmd)
	flags.StringVar(&f.baseline, "baseline", "", "`ALGORITHM` to measure change against (default balanced, or else the first)")
	flags.StringVarP(&f.group, "group", "g", "", "compare on this `GROUP` only; names the group of a trace that has none")
	flags.DurationSliceVar(&f.windows, "batch-window", nil, "also show what these batch `WINDOWS` would have saved, such as 1s,1m")
	flags.Lookup("batch-window").DefValue = "" // not "[]"
	flags.StringVar(&f.html, "html", "", "also write a page with charts to this `FILE`")
	f.format.AddFlag(cmd)
	f.trace.addFlags(cmd)
	f.log.addFlags(cmd)
	return cmd
}

func (f *compareFlags) run(cmd *cobra.Command) error {
	config, err := f.config()
	if err != nil {
		return err
	}
	traffic, err := f.openTraffic(cmd)
	if err != nil {
		return err
	}
	defer traffic.close()

	config.Deployed = !f.trace.given()
	result, err := runComparison(cmd, traffic.events, config)
	if err != nil {
		return logError(err)
	}
	result.Notes = append(result.Notes, traffic.notes()...)
	warnings := slices.Concat(result.Notes, result.Findings.Sentences(traffic.unit))
	cli.Warn(cmd, warnings...)
	switch {
	case result.Events == 0 && f.group != "":
		return fmt.Errorf("%s has no events for group %s", traffic.name, f.group)
	case result.Events == 0:
		return fmt.Errorf("%s has no events", traffic.name)
	}

	err = f.print(cmd.OutOrStdout(), result)
	if err != nil || f.html == "" {
		return err
	}
	page := report.Page{Source: traffic.name, Warnings: warnings}
	return writeFile(f.html, func(w io.Writer) error { return report.WriteHTML(w, result, page) })
}

func runComparison(cmd *cobra.Command, traffic iter.Seq2[compare.Event, error], c compare.Config) (*compare.Report, error) {
	progress := cli.NewProgress(cmd.ErrOrStderr())
	defer progress.Done()
	c.Progress = func(events int64) { progress.Update("comparing: %d events", events) }
	return compare.Run(cmd.Context(), traffic, c)
}

func defaultBaseline(algorithms []tree.Algorithm) tree.Algorithm {
	if slices.Contains(algorithms, tree.Balanced) {
		return tree.Balanced
	}
	return algorithms[0]
}

func (f *compareFlags) config() (compare.Config, error) {
	c := compare.Config{Algorithms: f.algorithms.list(), Windows: slices.Compact(slices.Sorted(slices.Values(f.windows)))}
	if len(c.Windows) > 0 && c.Windows[0] <= 0 {
		return c, cli.Usagef("--batch-window must be more than zero")
	}
	err := checkReplaceable("--html", f.html, pageStart)
	if err != nil {
		return c, err
	}
	if c.Baseline, err = parseAlgorithm(cmp.Or(f.baseline, string(defaultBaseline(c.Algorithms)))); err != nil {
		return c, cli.Usagef("--baseline: %w", err)
	}
	if !slices.Contains(c.Algorithms, c.Baseline) {
		c.Algorithms = slices.Insert(c.Algorithms, 0, c.Baseline)
	}
	return c, nil
}

func (f *compareFlags) print(w io.Writer, result *compare.Report) error {
	switch f.format {
	case cli.FormatJSON:
		return cli.WriteJSON(w, result)
	case cli.FormatCSV:
		return report.WriteCSV(w, result)
	default:
		return report.WriteText(w, result)
	}
}

// comparedTraffic is the input of compare: a trace or a log.
type comparedTraffic struct {
	name   string
	unit   string // what an event's position counts: lines or sequences
	events iter.Seq2[compare.Event, error]
	notes  func() []string
	close  func()
}

func (f *compareFlags) openTraffic(cmd *cobra.Command) (*comparedTraffic, error) {
	if err := f.trace.check(f.group, &f.log); err != nil {
		return nil, err
	}
	if f.trace.given() {
		return f.openTrace(cmd)
	}
	return f.openLog(cmd)
}

func (f *compareFlags) openTrace(cmd *cobra.Command) (*comparedTraffic, error) {
	f.trace.options.DefaultOrder = trace.AsInFile // no member is named, so rows out of order need only a warning
	file, err := f.trace.open(cmd, f.group)
	if err != nil {
		return nil, err
	}
	return &comparedTraffic{
		name: filepath.Base(file.Name()), unit: "line", events: compare.FromTrace(file.Rows()),
		notes: file.Notes, close: func() { _ = file.Close() },
	}, nil
}

func (f *compareFlags) openLog(cmd *cobra.Command) (*comparedTraffic, error) {
	log, err := f.log.open(cmd)
	if err != nil {
		return nil, err
	}
	events := compare.FromLog(log.Events(cmd.Context()), f.group)
	return &comparedTraffic{name: filepath.Base(log.name), unit: "sequence", events: events, notes: log.uncommittedWarning, close: log.close}, nil
}
