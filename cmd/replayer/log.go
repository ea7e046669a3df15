package main

import (
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
)

type listFlags struct {
	source timelineFlags
	filter query.Filter
	follow bool
	format cli.Format
}

func logCommand() *cobra.Command {
	var f listFlags
	cmd := &cobra.Command{
		Use:   "log",
		Short: "List events with their outcomes, and who published them",
		Long: `List events with their outcomes, and who published them.

PUBLISHER is the user that the NATS server says sent the event, or (unknown). ACTOR and
REASON are what that publisher claims. With --follow, new events are listed as they are
committed, and JSON has one object a line.`,
		Example: `  replayer log --group ops --from 2026-03-01
  replayer log --publisher hr-sync --outcome rejected --format json
  replayer log --member alice --follow`,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVarP(&f.filter.Group, "group", "g", "", "only the events of this `GROUP`")
	flags.StringVarP(&f.filter.Member, "member", "m", "", "only the events about this `MEMBER`")
	flags.StringVar(&f.filter.Publisher, "publisher", "", "only the events that the user of this `NAME` sent, or '(unknown)'")
	flags.Func("outcome", "only the events with this `OUTCOME`: applied, rejected or duplicate", func(name string) error {
		f.filter.Outcome = events.Outcome(strings.ToLower(name))
		if !slices.Contains([]events.Outcome{events.Applied, events.Rejected, events.Duplicate}, f.filter.Outcome) {
			return errors.New("choose one of applied, rejected, duplicate")
		}
		return nil
	})
	timeFlag(cmd, &f.filter.From, "from", "only the events stored from this `TIME` on, such as 2026-03-01 (UTC)")
	timeFlag(cmd, &f.filter.Until, "until", "only the events stored before this `TIME`")
	flags.BoolVarP(&f.follow, "follow", "f", false, "go on listing new events until interrupted")
	f.format.AddFlag(cmd)
	f.source.addFlags(cmd)
	return cmd
}

type listing struct {
	provenance
	*query.Listing
}

func (f *listFlags) run(cmd *cobra.Command) error {
	if err := checkPeriod(f.filter.From, f.filter.Until); err != nil {
		return err
	}
	if f.follow {
		return f.runFollowing(cmd)
	}
	var l *query.Listing
	p, err := f.source.ask(cmd, f.filter.Group, func(t query.Timeline) (err error) {
		l, err = query.List(cmd.Context(), t, f.filter)
		return err
	})
	if err != nil {
		return err
	}
	warnOfGaps(cmd, l.Gaps)
	table := newEventTable()
	if f.format != cli.FormatJSON {
		addEvents(table, l.Events)
	}
	return f.format.Write(cmd.OutOrStdout(), listing{p, l}, table)
}

func (f *listFlags) runFollowing(cmd *cobra.Command) error {
	if f.source.log.archive != "" || f.source.trace.given() || !f.filter.Until.IsZero() {
		return cli.Usagef("--follow is for a server, and does not go with --archive, --trace or --until")
	}
	if err := checkGroupFlag(f.filter.Group); err != nil {
		return err
	}
	log, err := f.source.log.open(cmd)
	if err != nil {
		return err
	}
	defer log.close()
	table := newEventTable()
	for timeline := query.Timeline(log); ; timeline = (audit.Follower{Log: log.Log, Server: log.server}) {
		l, err := query.List(cmd.Context(), timeline, f.filter)
		if cmd.Context().Err() != nil {
			return nil // an interrupt is the way to stop
		}
		if err == nil {
			warnOfGaps(cmd, l.Gaps)
			err = f.writeMore(cmd.OutOrStdout(), table, listing{provenance{Verified: log.Trusted()}, l})
		}
		if err != nil {
			return logError(err)
		}
	}
}

func (f *listFlags) writeMore(w io.Writer, table *text.Table, l listing) error {
	switch {
	case f.format == cli.FormatJSON && len(l.Events)+len(l.Gaps) > 0:
		return cli.WriteJSONLine(w, l)
	case len(l.Events) == 0:
		return nil // a header waits for rows, which give the columns their widths
	}
	defer table.Continue()
	return f.format.Write(w, nil, addEvents(table, l.Events))
}

func warnOfGaps(cmd *cobra.Command, gaps []audit.Recovery) {
	for _, gap := range gaps {
		cli.Warn(cmd, gap.String())
	}
}

func newEventTable() *text.Table {
	return text.NewTable("sequence", "time", "group", "op", "member", "outcome", "epoch", "publisher", "actor", "reason", "details")
}

func addEvents(t *text.Table, changes []*query.Change) *text.Table {
	for _, c := range changes {
		t.Add(text.Int(c.Sequence), timeCell(c.Time), text.String(c.Group), text.String(string(c.Op)), text.String(c.Member), text.String(c.Result()),
			epochCell(c), publisherCell(c.Origin), text.String(c.Actor), text.String(c.Reason), text.String(c.Details()))
	}
	return t
}
