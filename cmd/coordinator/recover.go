package main

import (
	"cmp"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/disk/highwater"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/recovery"
	"github.com/keygrove/keygrove/internal/recovery/backup"
)

type recoverFlags struct {
	siteFlags
	roster        string
	admit, dryRun bool
	replicas      int
	disowned      []string
}

func recoverCommand() *cobra.Command {
	var f recoverFlags
	cmd := &cobra.Command{
		Use:   "recover",
		Short: "Make a log usable after it lost records or was restored",
		Long: `Make a log usable after it lost records or was restored. Stop every coordinator first.

What was lost may have removed a member, or replaced a stolen identity, and only
you can know. Without --roster, this prints as CSV the members that the log still
has. Delete the lines of those who do not belong, and give the file as --roster:
they leave, and all others move to a new master secret.

If it is interrupted, run it again.`,
		Example: `  coordinator recover > roster.csv
  coordinator recover --roster roster.csv --dry-run
  coordinator recover --roster roster.csv`,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	f.addFlags(cmd.Flags())
	cmd.Flags().StringVar(&f.roster, "roster", "", "CSV `FILE` of all who belong: group,member,key_id")
	cmd.Flags().BoolVar(&f.admit, "admit", false, "let in the roster's members and identities that the log does not have")
	cmd.Flags().BoolVar(&f.dryRun, "dry-run", false, "show what the roster would change, and change nothing")
	cmd.Flags().StringArrayVar(&f.disowned, "disown-key", nil, "cut the log where a thief installed the signing key with this `ID`")
	cmd.Flags().IntVar(&f.replicas, "replicas", 1, "copies of a stream that is gone and must be made again")
	return cmd
}

func (f *recoverFlags) run(cmd *cobra.Command) error {
	if f.roster == "" && (f.admit || f.dryRun || cmd.Flags().Changed("roster")) {
		return cli.Usagef("give the reviewed roster as --roster FILE")
	}
	if err := cmp.Or(checkReplicas(f.replicas), f.checkDirExists()); err != nil {
		return err
	}
	disowned, err := signingKeyIDs(f.disowned)
	if err != nil {
		return err
	}
	reviewed, err := f.readRoster()
	if err != nil {
		return err
	}
	return f.withLockedSite(cmd.Context(), func(site backup.Site) error {
		r, err := recovery.Open(cmd.Context(), site, disowned...)
		if err != nil {
			return err
		}
		describeSurvey(cmd.ErrOrStderr(), r.Survey)
		if f.roster != "" {
			return f.apply(cmd, r, reviewed)
		}
		cmd.PrintErrln("The roster may list members who were removed. Review it, and give it back as --roster FILE.")
		return r.Roster.WriteCSV(cmd.OutOrStdout())
	})
}

func (f *recoverFlags) readRoster() (recovery.Roster, error) {
	if f.roster == "" {
		return nil, nil
	}
	file, err := os.Open(f.roster)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	roster, err := recovery.ReadRoster(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.roster, err)
	}
	return roster, nil
}

func describeSurvey(w io.Writer, s recovery.Survey) {
	if s.Head.Commit == 0 && s.Events == 0 {
		fmt.Fprintln(w, `The log is EMPTY. If you have a backup, run "coordinator restore" first.`)
	} else {
		fmt.Fprintf(w, "The log is whole through commit %d and event %d.\n", s.Head.Commit, s.Head.Membership.Seq)
	}
	if s.Mark.Commit > s.Head.Commit {
		fmt.Fprintf(w, "It had reached commit %d and event %d at least.\n", s.Mark.Commit, s.Mark.Membership.Seq)
	}
	if s.Fault != nil {
		fmt.Fprintf(w, "Damage: %s.\n", text.Printable(s.Fault.Error()))
	}
	if s.Cut > 0 {
		fmt.Fprintf(w, "Recovery cuts %s off the rekey stream.\n", text.Count(s.Cut, "record"))
	}
	if later := s.Events - s.Head.Membership.Seq; later > 0 || s.Missing > 0 {
		fmt.Fprintf(w, "Of the later events, the roster counts %d; %d more are known to be missing.\n", later, s.Missing)
	}
}

func (f *recoverFlags) apply(cmd *cobra.Command, r *recovery.Recovery, reviewed recovery.Roster) error {
	changes, err := recovery.Plan(r.Roster, reviewed)
	if err != nil {
		return err
	}
	out := cmd.OutOrStdout()
	if err := describeChanges(out, changes); err != nil {
		return err
	}
	approved, err := recovery.Approve(changes, f.admit)
	if err != nil {
		return fmt.Errorf("%s: %w", f.roster, err)
	}
	if f.dryRun {
		_, err := fmt.Fprintln(out, "Nothing was changed.")
		return err
	}
	outcome, err := r.Apply(cmd.Context(), approved, f.replicas)
	if err != nil {
		return fmt.Errorf("the recovery is not done, and can be run again: %w", err)
	}
	fmt.Fprintf(out, "Recovered under master %s. The head is %s.\n", outcome.Master, r.Head)
	if outcome.Evidence != "" {
		fmt.Fprintf(out, "The log as it was is archived in %s.\n", text.Printable(outcome.Evidence))
	}
	if f.External() {
		fmt.Fprintf(out, "Copy %s and %s to every other coordinator.\n",
			text.Printable(keyring.In(f.Dir()).MasterFile(outcome.Master)), text.Printable(string(highwater.In(f.Dir(), f.Namespace()))))
	}
	return nil
}

// describeChanges names everyone who leaves or joins, and counts the rest.
func describeChanges(w io.Writer, changes []recovery.Change) error {
	table := text.NewTable("change", "group", "member", "key_id")
	var removed, admitted int
	for _, c := range changes {
		switch {
		case c.Op == events.OpLeave:
			removed++
		case c.Admits():
			admitted++
		default:
			continue
		}
		table.Add(text.String(string(c.Op)), text.String(c.Group), text.String(c.Member), text.String(c.KeyID.String()))
	}
	if removed+admitted > 0 {
		if err := table.WriteText(w); err != nil {
			return err
		}
	}
	_, err := fmt.Fprintf(w, "%d to remove, %d to admit, %d to keep.\n", removed, admitted, len(changes)-removed-admitted)
	return err
}
