package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/audit/render"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
)

type reviewFlags struct {
	log         logFlags
	group, html string
	from, until time.Time
	format      cli.Format
}

func reviewCommand() *cobra.Command {
	var f reviewFlags
	cmd := &cobra.Command{
		Use:   "review",
		Short: "Write an access review for a period, as a page or as CSV",
		Long: `Write an access review for a period, as a page or as CSV.

It has the members of each group at the period's start and end, every change and who
made it, how long each removal took to become a new key, the rejected leaves, and the
head of the log. It verifies the whole log first, so it needs the trusted key.

The table is a summary. The page, CSV and JSON have everything.`,
		Example: `  replayer review --from 2026-01-01 --until 2026-04-01 --html q1.html
  replayer review --from 2026-01-01 --until 2026-04-01 --format csv > q1.csv`,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	timeFlag(cmd, &f.from, "from", "the period starts at this `TIME`, such as 2026-01-01 (UTC); by default with the log")
	timeFlag(cmd, &f.until, "until", "the period ends just before this `TIME`; by default with the log")
	flags.StringVarP(&f.group, "group", "g", "", "review this `GROUP` only")
	flags.StringVar(&f.html, "html", "", "also write the review as a page to this `FILE`")
	f.format.AddFlag(cmd)
	f.log.addFlags(cmd)
	return cmd
}

func (f *reviewFlags) run(cmd *cobra.Command) error {
	if err := cmp.Or(checkPeriod(f.from, f.until), checkGroupFlag(f.group), checkReplaceable("--html", f.html, pageStart)); err != nil {
		return err
	}
	if _, err := f.log.Trust(); err != nil {
		return fmt.Errorf("%w\na review rests on a verified log, so get that key from the coordinator's operator", err)
	}
	log, err := f.log.open(cmd)
	if err != nil {
		return err
	}
	defer log.close()
	var r *query.Review
	err = withProgress(cmd, &log.Progress, func() (err error) {
		r, err = query.ReviewAccess(cmd.Context(), log.Log, f.group, f.from, f.until)
		return logError(err)
	})
	if err == nil && f.html != "" {
		err = writeFile(f.html, func(w io.Writer) error { return render.WriteReview(w, r) })
	}
	if err != nil {
		return err
	}
	cli.Warn(cmd, log.uncommittedWarning()...)
	warnOfGaps(cmd, r.Verification.Recoveries)
	if f.format == cli.FormatCSV {
		return reviewRecords(r).WriteCSV(cmd.OutOrStdout())
	}
	intro := fmt.Sprintf("Access review, %s\n%s; %s.\nVerified head: %s", r.Scope(),
		text.Count(len(r.Groups), "group"), text.Count(len(r.RejectedLeaves), "rejected leave"), r.Verification.Head)
	return writeAnswer(cmd.OutOrStdout(), f.format, r, intro, func() *text.Table {
		t := text.NewTable("group", "at_start", "joins", "leaves", "at_end", "changes", "slowest_removal_seconds")
		for _, g := range r.Groups {
			t.Add(text.String(g.Group), text.Int(len(g.Start)), text.Int(g.Count("join")), text.Int(g.Count("leave")), text.Int(len(g.End)),
				text.Int(len(g.Changes)), optionalFloat(g.SlowestRemoval(), 3))
		}
		return t
	})
}

// reviewRecords is the whole review in one table, whose first column says what a row is.
func reviewRecords(r *query.Review) *text.Table {
	t := text.NewTable("record", "details", "group", "member", "key_id", "sequence", "time", "publisher", "actor", "reason",
		"op", "outcome", "committed", "epoch", "removal_seconds")
	row := func(record, details, group string, m query.Reader, more ...text.Cell) {
		t.Add(append([]text.Cell{
			text.String(record), text.String(details), text.String(group), text.String(m.Name), text.String(m.KeyID.String()), text.Int(m.Joined.Sequence),
			timeCell(m.Joined.Time), publisherCell(m.Joined), text.String(m.Joined.Actor), text.String(m.Joined.Reason),
		}, more...)...)
	}
	event := func(record, details string, c *query.Change) {
		row(record, details, c.Group, query.Reader{Name: c.Member, KeyID: c.KeyID, Joined: c.Origin},
			text.String(string(c.Op)), text.String(c.Result()), timeCell(c.Committed), epochCell(c), optionalFloat(c.RemovalSeconds, 3))
	}
	note := func(record, details string) { t.Add(text.String(record), text.String(details)) }

	note("period", r.Scope())
	note("head", r.Verification.Head.String())
	for _, g := range r.Groups {
		for _, m := range g.Start {
			row("member_at_start", "", g.Group, m)
		}
		for _, c := range g.Changes {
			event("change", c.Details(), c)
		}
		for _, m := range g.End {
			row("member_at_end", "", g.Group, m)
		}
	}
	for _, leave := range r.RejectedLeaves {
		event("rejected_leave", strings.TrimSpace(fmt.Sprint("still_in=", leave.StillIn, " ", leave.Details())), leave.Change)
	}
	for _, c := range r.LateLeaves {
		event("late_leave", c.Details(), c)
	}
	for _, gap := range r.Verification.Recoveries {
		note("gap", gap.String())
	}
	for _, sentence := range r.Verification.NotChecked {
		note("not_checked", sentence)
	}
	return t
}
