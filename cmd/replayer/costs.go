package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
)

type costsFlags struct {
	source timelineFlags
	query  query.CostQuery
	format cli.Format
}

func costsCommand() *cobra.Command {
	f := costsFlags{query: query.CostQuery{Period: query.All}}
	cmd := &cobra.Command{
		Use:   "costs",
		Short: "Show what rekeying cost, by group and period",
		Long: `Show what rekeying cost, by group and period.

Keys and bytes are those of the rekey events in the log. MEAN, P99 and WORST count
the keys in one of them. SAVED compares with a commit for each change. The last two
columns are the bytes that a member receives in a day, with NATS framing: one that only
opens data, and one that also seals. An imported change counts at its file's time.`,
		Example: `  replayer costs
  replayer costs --period day --merge-groups --from 2026-03-01 --format csv`,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVarP(&f.query.Group, "group", "g", "", "count this `GROUP` only")
	flags.BoolVar(&f.query.MergeGroups, "merge-groups", false, "add all groups up in one row a period")
	flags.Func("period", "a row for each `PERIOD` in UTC: hour, day, week, month or year (default all)", func(name string) error {
		if f.query.Period = query.Period(strings.ToLower(name)); !slices.Contains(query.Periods(), f.query.Period) {
			return errors.New("choose one of hour, day, week, month, year, all")
		}
		return nil
	})
	timeFlag(cmd, &f.query.From, "from", "count changes from this `TIME` on, such as 2026-03-01 (UTC)")
	timeFlag(cmd, &f.query.Until, "until", "count changes before this `TIME`")
	f.format.AddFlag(cmd)
	f.source.addFlags(cmd)
	return cmd
}

func (f *costsFlags) run(cmd *cobra.Command) error {
	if err := checkPeriod(f.query.From, f.query.Until); err != nil {
		return err
	}
	var report *query.CostReport
	p, err := f.source.ask(cmd, f.query.Group, func(t query.Timeline) (err error) {
		report, err = query.Costs(cmd.Context(), t, f.query)
		return err
	})
	if err != nil {
		return err
	}
	object := struct {
		provenance
		*query.CostReport
	}{p, report}
	total := report.Total
	intro := fmt.Sprintf("%s took %s: %s, %s. Batching saved %s (%.1f%%).",
		text.Count(total.Changes, "change"), text.Count(total.Rekeys, "rekey"), text.Count(total.Keys, "key"),
		text.Count(total.Bytes, "byte"), text.Count(total.Unbatched-total.Keys, "key"), 100*total.Saved)
	return writeAnswer(cmd.OutOrStdout(), f.format, object, intro, func() *text.Table { return f.table(report) })
}

func (f *costsFlags) table(report *query.CostReport) *text.Table {
	reader, sealer := "reader_bytes_per_day", "sealer_bytes_per_day"
	if f.format == cli.FormatTable {
		reader, sealer = "READER/DAY", "SEALER/DAY"
	}
	t := text.NewTable("period", "group", "changes", "rekeys", "keys_sent", "bytes", "mean", "p99", "worst", "keys_unbatched", "saved", reader, sealer)
	for _, c := range report.Results {
		saved := text.Float(c.Saved, 4)
		if f.format == cli.FormatTable {
			saved = text.Number(text.Percent(c.Saved))
		}
		t.Add(text.String(cmp.Or(c.Period, string(query.All))), text.String(cmp.Or(c.Group, "*")), text.Int(c.Changes), text.Int(c.Rekeys),
			text.Int(c.Keys), text.Int(c.Bytes), text.Float(c.Mean, 2), text.Int(c.P99), text.Int(c.Worst), text.Int(c.Unbatched), saved,
			text.Int(c.Reader), text.Int(c.Sealer))
	}
	return t
}
