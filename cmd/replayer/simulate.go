package main

import (
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/compare"
	"github.com/keygrove/keygrove/internal/compare/report"
	"github.com/keygrove/keygrove/internal/compare/simulate"
	"github.com/keygrove/keygrove/tree"
)

type simulateFlags struct {
	config     simulate.Config
	algorithms algorithmList
	paper      bool
	traceFile  string
	html       string
	format     cli.Format
}

func simulateCommand() *cobra.Command {
	var f simulateFlags
	cmd := &cobra.Command{
		Use:   "simulate",
		Short: "Run the paper's experiment on generated traffic",
		Long: `Run the experiment of Sakai and Yamamoto's paper on generated traffic.

A run starts from the Huffman tree of members whose weights are uniform in
[0.1, 0.9]. In each change, one member, drawn in proportion to its weight, leaves,
and a new one joins. Margins are 95% confidence intervals over the runs.`,
		Example: `  replayer simulate --members 10000 --changes 10000 --runs 5 --algorithms alg3,reshape
  replayer simulate --paper
  replayer simulate --write-trace traffic.csv`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			f.config.Algorithms = f.algorithms.list()
			if f.paper {
				return f.runPaper(cmd)
			}
			return f.run(cmd)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntVar(&f.config.Members, "members", 1000, "size of the group")
	flags.IntVar(&f.config.Changes, "changes", 10_000, "times that one member leaves and another joins")
	flags.IntVar(&f.config.Runs, "runs", 10, "independent runs to average")
	flags.Uint64Var(&f.config.Seed, "seed", 1, "seed of the traffic")
	f.algorithms.addFlag(cmd)
	flags.BoolVar(&f.paper, "paper", false, "print the paper's two tables beside its own figures")
	flags.StringVar(&f.traceFile, "write-trace", "", "also write the first run's traffic to this CSV `FILE`, gzipped if it ends in .gz")
	flags.StringVar(&f.html, "html", "", "also write compare's page on the first run's traffic to this `FILE`")
	f.format.AddFlag(cmd)
	for _, fixed := range []string{"members", "changes", "write-trace", "html"} {
		cmd.MarkFlagsMutuallyExclusive("paper", fixed)
	}
	return cmd
}

// simulated is one algorithm's result in one setting. The margins are absent for a single run.
type simulated struct {
	Algorithm   tree.Algorithm `json:"algorithm"`
	JoinCost    float64        `json:"join_cost"`
	LeaveCost   float64        `json:"leave_cost"`
	JoinMargin  *float64       `json:"join_margin,omitzero"`
	LeaveMargin *float64       `json:"leave_margin,omitzero"`
	Members     int            `json:"members"`
	Changes     int            `json:"changes"`
	Runs        int            `json:"runs"`
	PaperJoin   *float64       `json:"paper_join_cost,omitzero"`
	PaperLeave  *float64       `json:"paper_leave_cost,omitzero"`
}

func (f *simulateFlags) run(cmd *cobra.Command) error {
	if err := f.checkFiles(); err != nil {
		return err
	}
	c := f.config
	results, err := runSimulation(cmd, c)
	if err != nil {
		return err
	}
	if err := f.writeFiles(cmd); err != nil {
		return err
	}
	if f.format != cli.FormatTable {
		return f.writeData(cmd.OutOrStdout(), results)
	}
	margin := "±95%"
	if c.Runs == 1 {
		margin = ""
	}
	table := text.NewTable("ALGORITHM", "JOIN", margin, "LEAVE", margin, "BOTH")
	for _, r := range results {
		table.Add(text.String(string(r.Algorithm)), text.Float(r.JoinCost, 2), optionalFloat(r.JoinMargin, 2),
			text.Float(r.LeaveCost, 2), optionalFloat(r.LeaveMargin, 2), text.Float(r.JoinCost+r.LeaveCost, 2))
	}
	fmt.Fprintf(cmd.OutOrStdout(), "Mean keys replaced (members %d, changes %d, runs %d, seed %d).\n\n", c.Members, c.Changes, c.Runs, c.Seed)
	return table.WriteText(cmd.OutOrStdout())
}

func runSimulation(cmd *cobra.Command, c simulate.Config) ([]simulated, error) {
	if err := c.Validate(); err != nil {
		return nil, cli.Usagef("--%w", err)
	}
	progress := cli.NewProgress(cmd.ErrOrStderr())
	defer progress.Done()
	c.Progress = func(done, total int64) {
		progress.Update("simulating %d members, %d changes: %.0f%%", c.Members, c.Changes, 100*float64(done)/float64(total))
	}
	results, err := simulate.Run(cmd.Context(), c)
	rows := make([]simulated, len(results))
	for i, r := range results {
		rows[i] = simulated{
			Algorithm: r.Algorithm, JoinCost: r.JoinCost.Mean, LeaveCost: r.LeaveCost.Mean,
			Members: c.Members, Changes: c.Changes, Runs: c.Runs,
		}
		if c.Runs > 1 {
			rows[i].JoinMargin, rows[i].LeaveMargin = &r.JoinCost.Margin, &r.LeaveCost.Margin
		}
	}
	return rows, err
}

// writeData writes results as JSON or CSV.
func (f *simulateFlags) writeData(w io.Writer, results []simulated) error {
	table := text.NewTable("algorithm", "join_cost", "leave_cost", "join_margin", "leave_margin",
		"members", "changes", "runs", "paper_join_cost", "paper_leave_cost")
	for _, r := range results {
		table.Add(text.String(string(r.Algorithm)), text.Float(r.JoinCost, 4), text.Float(r.LeaveCost, 4),
			optionalFloat(r.JoinMargin, 4), optionalFloat(r.LeaveMargin, 4), text.Int(r.Members), text.Int(r.Changes), text.Int(r.Runs),
			optionalFloat(r.PaperJoin, 2), optionalFloat(r.PaperLeave, 2))
	}
	return f.format.Write(w, struct {
		Seed    uint64      `json:"seed"`
		Results []simulated `json:"results"`
	}{f.config.Seed, results}, table)
}

func (f *simulateFlags) checkFiles() error {
	return cmp.Or(checkReplaceable("--write-trace", f.traceFile, trafficStart), checkReplaceable("--html", f.html, pageStart))
}

func (f *simulateFlags) writeFiles(cmd *cobra.Command) error {
	if f.traceFile != "" {
		if err := writeFile(f.traceFile, func(w io.Writer) error { return f.writeTraffic(cmd.Context(), w) }); err != nil {
			return err
		}
	}
	if f.html == "" {
		return nil
	}
	config := compare.Config{Algorithms: f.config.Algorithms, Baseline: defaultBaseline(f.config.Algorithms)}
	result, err := runComparison(cmd, compare.FromTrace(f.config.Rows), config)
	if err != nil {
		return err
	}
	page := report.Page{Source: fmt.Sprintf("generated traffic (seed %d)", f.config.Seed), Generated: true}
	return writeFile(f.html, func(w io.Writer) error { return report.WriteHTML(w, result, page) })
}

func (f *simulateFlags) writeTraffic(ctx context.Context, w io.Writer) (err error) {
	if strings.HasSuffix(f.traceFile, ".gz") {
		zipped := gzip.NewWriter(w)
		defer func() { err = errors.Join(err, zipped.Close()) }()
		w = zipped
	}
	return f.config.WriteTrace(ctx, w)
}
