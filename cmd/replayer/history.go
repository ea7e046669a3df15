package main

import (
	"fmt"
	"io"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
)

type historyFlags struct {
	source        timelineFlags
	member, group string
	point         query.Point
	format        cli.Format
}

func historyCommand() *cobra.Command {
	var f historyFlags
	cmd := &cobra.Command{
		Use:   "history",
		Short: "Show what a member could read, or who could read a group",
		Long: `Show what a member could read, or who could read a group.

With --member: when it joined and left, on whose word, which epochs it could read,
and how long its removal took. With --group alone: who could read at an epoch or a
time, or else now.`,
		Example: `  replayer history --member alice
  replayer history --group ops --time 2026-03-01T14:30`,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVarP(&f.member, "member", "m", "", "the `MEMBER` to follow")
	cmd.Flags().StringVarP(&f.group, "group", "g", "", "the `GROUP` to look at; with --member, by default all")
	countFlag(cmd, &f.point.Epoch, "epoch", "who could read in epoch `N`")
	timeFlag(cmd, &f.point.Time, "time", "who could read at this `TIME`, such as 2026-03-01T14:30 (UTC)")
	f.format.AddFlag(cmd)
	f.source.addFlags(cmd)
	return cmd
}

func (f *historyFlags) run(cmd *cobra.Command) error {
	switch {
	case f.member == "" && f.group == "":
		return cli.Usagef("give --member, --group or both")
	case f.member == "":
		return f.runGroup(cmd)
	case f.point != query.Point{}:
		return cli.Usagef("--epoch and --time are for a group's readers: a member's history is shown whole")
	}
	var h *query.History
	p, err := f.source.ask(cmd, f.group, func(t query.Timeline) (err error) {
		h, err = query.MemberHistory(cmd.Context(), t, f.member, f.group)
		return err
	})
	if err != nil {
		return err
	}
	if len(h.Events) == 0 {
		printWarnings(cmd, []string{fmt.Sprintf("no event names %q; names are compared exactly", f.member)})
	}
	return writeHistory(cmd.OutOrStdout(), f.format, p, h)
}

func (f *historyFlags) runGroup(cmd *cobra.Command) error {
	if err := checkPoint(f.point, f.group); err != nil {
		return err
	}
	var r *query.Readership
	p, err := f.source.ask(cmd, f.group, func(t query.Timeline) (err error) {
		r, err = query.Readers(cmd.Context(), t, f.group, f.point)
		return err
	})
	if err != nil {
		return err
	}
	return writeReaders(cmd.OutOrStdout(), f.format, p, r)
}

func writeReaders(w io.Writer, format cli.Format, p provenance, r *query.Readership) error {
	readers := 0
	for _, m := range r.Members {
		if m.CouldRead {
			readers++
		}
	}
	intro := fmt.Sprintf("Group %s at epoch %d, %s\n%d of %s could read.",
		r.Group, r.Epoch, describeMoment(r.Moment), readers, text.Count(len(r.Members), "member"))
	if readers < len(r.Members) {
		intro += " A member without a key_id can fetch no key."
	}
	if !r.BackwardSecrecy {
		intro += "\nBackward secrecy was off, so members who joined later may be able to read too."
	}
	object := struct {
		provenance
		*query.Readership
	}{p, r}
	return writeAnswer(w, format, object, intro, func() *text.Table {
		t := text.NewTable("member", "could_read", "key_id", "joined", "sequence", "actor", "reason")
		for _, m := range r.Members {
			t.Add(text.String(m.Name), text.String(strconv.FormatBool(m.CouldRead)), text.String(m.KeyID.String()),
				timeCell(m.Joined.Time), text.Int(m.Joined.Sequence), text.String(m.Joined.Actor), text.String(m.Joined.Reason))
		}
		return t
	})
}
