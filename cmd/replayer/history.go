package main

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
)

type historyFlags struct {
	source        timelineFlags
	member, group string
	keyring       string
	point         query.Point
	format        cli.Format
}

func historyCommand() *cobra.Command {
	var f historyFlags
	cmd := &cobra.Command{
		Use:   "history",
		Short: "Show what a member could read, or who could read a group",
		Long: `Show what a member could read, or who could read a group.

With --member: when it joined and left, who published that, which epochs it could read,
and how long its removal took. With --group alone: who could read at an epoch or a
time, or else now. Both count what later members could read by shared history.

It also says where the log has a gap, and which epochs can no longer be fetched because
their master was destroyed. For that it looks at the names of the keyring's files.`,
		Example: `  replayer history --member alice
  replayer history --group ops --time 2026-03-01T14:30`,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVarP(&f.member, "member", "m", "", "the `MEMBER` to follow")
	cmd.Flags().StringVarP(&f.group, "group", "g", "", "the `GROUP` to look at; with --member, by default all")
	countFlag(cmd, &f.point.Epoch, "epoch", "who could read in epoch `N`")
	timeFlag(cmd, &f.point.Time, "time", "who could read at this `TIME`, such as 2026-03-01T14:30 (UTC)")
	cmd.Flags().StringVar(&f.keyring, "keyring", "", "`DIR` of the keyring that tells which masters were destroyed; by default that in --data")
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
	h, p, err := askHistory(cmd, &f.source, f.member, f.group)
	if err != nil {
		return err
	}
	return f.withLosses(cmd, &h.Losses, func(w io.Writer) error { return writeHistory(w, f.format, p, h) })
}

func askHistory(cmd *cobra.Command, source *timelineFlags, member, group string) (h *query.History, p provenance, err error) {
	p, err = source.ask(cmd, group, func(t query.Timeline) (err error) {
		h, err = query.MemberHistory(cmd.Context(), t, member, group)
		return err
	})
	if err == nil && len(h.Events) == 0 {
		cli.Warn(cmd, fmt.Sprintf("no event names %q; names are compared exactly", member))
	}
	return h, p, err
}

// withLosses writes an answer, and then which of its epochs can no longer be fetched.
func (f *historyFlags) withLosses(cmd *cobra.Command, losses *query.Losses, write func(io.Writer) error) error {
	ring := findKeyring(f.keyring, &f.source.log)
	if _, err := os.ReadDir(ring.String()); err == nil {
		losses.CheckKeyring(ring.HasMaster)
	} else if f.keyring != "" {
		return fmt.Errorf("--keyring: %w", err)
	}
	err := write(cmd.OutOrStdout())
	switch sentences := losses.Sentences(); {
	case err != nil || len(sentences) == 0:
	case f.format == cli.FormatTable:
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "\n%s\n", strings.Join(sentences, "\n"))
	case f.format == cli.FormatCSV:
		cli.Warn(cmd, sentences...)
	}
	return err
}

func (f *historyFlags) runGroup(cmd *cobra.Command) error {
	if err := checkPoint(f.point, f.group); err != nil {
		return err
	}
	var r *query.EpochReaders
	p, err := f.source.ask(cmd, f.group, func(t query.Timeline) (err error) {
		r, err = query.Readers(cmd.Context(), t, f.group, f.point)
		return err
	})
	if err != nil {
		return err
	}
	return f.withLosses(cmd, &r.Losses, func(w io.Writer) error { return writeReaders(w, f.format, p, r) })
}

func writeReaders(w io.Writer, format cli.Format, p provenance, r *query.EpochReaders) error {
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
	if len(r.Later) > 0 {
		intro += fmt.Sprintf("\n%d more came later, and could read by shared history.", len(r.Later))
	}
	switch r.History {
	case 0:
	case events.AllHistory:
		intro += "\nThe group shares all history, so whoever joins may read this epoch."
	default:
		intro += fmt.Sprintf("\nThe group shares history: whoever joins within %s of this epoch's end may read it.", r.History)
	}
	if !r.BackwardSecrecy {
		intro += "\nBackward secrecy was off, so members who joined later may be able to read too."
	}
	object := struct {
		provenance
		*query.EpochReaders
	}{p, r}
	return writeAnswer(w, format, object, intro, func() *text.Table {
		t := text.NewTable("member", "could_read", "key_id", "joined", "sequence", "actor", "reason", "publisher", "by_history")
		for i, m := range slices.Concat(r.Members, r.Later) {
			t.Add(text.String(m.Name), text.Bool(m.CouldRead), text.String(m.KeyID.String()),
				timeCell(m.Joined.Time), text.Int(m.Joined.Sequence), text.String(m.Joined.Actor), text.String(m.Joined.Reason),
				publisherCell(m.Joined), text.Bool(i >= len(r.Members)))
		}
		return t
	})
}
