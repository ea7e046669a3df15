package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/tracefile/importer"
	"github.com/keygrove/keygrove/internal/tracefile/roster"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
)

type syncFlags struct {
	importFlags
	roster roster.Options
	limit  roster.RemovalLimit
}

func syncCommand() *cobra.Command {
	f := syncFlags{importFlags: importFlags{reading: trace.Options{NoGuessing: true, Roster: true}}}
	cmd := &cobra.Command{
		Use:   "sync --group NAME FILE",
		Short: "Make a group match a roster",
		Long: `Make a group match a roster: a plain list of names, a table or JSON; - is standard input.

Whoever is on the roster joins, and whoever is not leaves, except enrolled replicas.
A table may have key_id, weight, group, and the dates on which each membership starts
and ends. Without --group, every group that it names is made to match.

Only the differences are sent, so it is safe to run again at any time. Nothing is
sent if the roster is empty, is a part of a longer list, or would remove too many.`,
		Example: `  keygrove sync --group staff --dry-run staff.txt
  keygrove sync --group staff --column member=SamAccountName --where Enabled=True users.csv`,
		Args: oneFile,
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.Func("max-remove", "most that may be removed from a group, as a `LIMIT` such as 10% or 200 (default 25%, and at least 1)", f.limit.Set)
	flags.BoolVar(&f.roster.AllowEmpty, "allow-empty", false, "let a roster with no member empty the group")
	flags.BoolVar(&f.roster.AllowPartial, "allow-partial", false, "accept a roster that is part of a longer list, and remove whoever is on the other parts")
	f.addFlags(cmd)
	flags.Lookup("group").Usage = "the group; of a roster that names several, the only one to change"
	flags.Lookup("dry-run").Usage = "show the difference from the live group, and send nothing"
	flags.Lookup("label").Usage = "any `TEXT`; as for import, but without effect"
	return cmd
}

// A syncReport is the difference that a run found, and sent unless it was a dry run.
type syncReport struct {
	DryRun bool `json:"dry_run"`
	Groups int  `json:"groups"`
	// Members counts those of the roster.
	Members int `json:"members"`
	Invalid int `json:"invalid"`
	difference
	Notes []string `json:"notes"`
}

func (f *syncFlags) run(cmd *cobra.Command, path string) error {
	report := syncReport{DryRun: f.dryRun, Notes: []string{}}
	wanted, err := f.read(cmd, path, &report)
	if err != nil {
		return usageIfNoGroup(err)
	}
	return f.withSender(cmd, func(sender *importer.Sender) error { return f.sync(cmd, sender, wanted, &report) })
}

func (f *syncFlags) sync(cmd *cobra.Command, sender *importer.Sender, wanted *roster.Roster, report *syncReport) error {
	found, err := wanted.Compare(cmd.Context(), sender.Lister(), f.limit)
	if err != nil {
		return fmt.Errorf("%w\nNothing was sent", err)
	}
	report.difference = newDifference(found.Changes)
	switch {
	case found.Refusal != nil && f.dryRun:
		return errors.Join(report.print(cmd, f.format), found.Refusal)
	case found.Refusal != nil:
		return fmt.Errorf("%w\nNothing was sent; --dry-run lists the changes", found.Refusal)
	}
	if keyless := report.keyless(); keyless > 0 {
		report.Notes = append(report.Notes, keylessNote(keyless))
		cli.Warn(cmd, keylessNote(keyless))
	}
	if !f.dryRun && len(found.Changes) > 0 {
		if err := f.send(cmd, sender, wanted, found.Changes); err != nil {
			return fmt.Errorf("%w\nRun the same command again to finish", err)
		}
	}
	return report.print(cmd, f.format)
}

func (f *syncFlags) read(cmd *cobra.Command, path string, report *syncReport) (*roster.Roster, error) {
	file, err := trace.Open(path, cmd.InOrStdin(), f.reading)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	f.roster.SkipInvalid = f.options.SkipInvalid
	wanted, err := roster.Read(cmd.Context(), file, f.roster)
	report.Notes = append(append(report.Notes, file.Notes()...), wanted.Findings.Sentences("line")...)
	cli.Warn(cmd, report.Notes...)
	report.Groups, report.Invalid = len(wanted.Groups), wanted.Invalid
	for _, group := range wanted.Groups {
		report.Members += len(group)
	}
	return wanted, err
}

// send succeeds only if the groups match the roster afterwards.
func (f *syncFlags) send(cmd *cobra.Command, sender *importer.Sender, wanted *roster.Roster, changes []roster.Change) error {
	progress := cli.NewProgress(cmd.ErrOrStderr())
	defer progress.Done()
	sender.Progress = func(done int) { progress.Update("syncing: %d of %d changes", done, len(changes)) }
	result, err := sender.Apply(cmd.Context(), changes, f.options)
	if err != nil {
		return fmt.Errorf("%w\n%d of %s are confirmed", nameInterrupt(err), result.Total(), text.Count(len(changes), "change"))
	}
	left, err := wanted.Compare(cmd.Context(), sender.Lister(), f.limit)
	if err != nil || len(left.Changes) == 0 {
		return err
	}
	cli.Warn(cmd, result.Findings.Sentences("line")...)
	first := left.Changes[0]
	return fmt.Errorf("the groups still differ from the roster by %s, first the %s of %q in %s: has another publisher changed them meanwhile?",
		text.Count(len(left.Changes), "change"), first.Op, first.Member, first.Group)
}

func (r *syncReport) print(cmd *cobra.Command, format cli.Format) error {
	if format != cli.FormatTable {
		return format.Write(cmd.OutOrStdout(), r, r.table())
	}
	roster := text.Count(r.Members, "member") + " in " + text.Count(r.Groups, "group")
	summary := fmt.Sprintf("Synced %s: %s.", roster, r.summary())
	if len(r.Changes) == 0 {
		summary = fmt.Sprintf("Nothing to change: the roster's %s match.", roster)
	} else if r.DryRun {
		summary = fmt.Sprintf("Sent nothing. To match the roster's %s would take %s.", roster, r.summary())
	}
	return r.write(cmd.OutOrStdout(), summary)
}
