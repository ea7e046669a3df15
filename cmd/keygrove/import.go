package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/tracefile/importer"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
)

// failoverTimeouts is how long an import waits for a failover, in multiples of --timeout.
const failoverTimeouts = 6

type importFlags struct {
	connection cli.Connection
	reading    trace.Options
	options    importer.Options
	dryRun     bool
	format     cli.Format
}

func importCommand() *cobra.Command {
	f := importFlags{reading: trace.Options{NoGuessing: true}}
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Publish the events in a CSV, TSV or JSON file",
		Long: `Publish the events in a CSV, TSV or JSON file, gzipped or not; - is standard input.

The file needs the columns op and member, or member and the start and end of each
membership, and group unless --group is given. It may have key_id, weight, time, id, actor
and reason. Nothing is sent until every row has been checked, and nothing if a column
that is not read suggests that the wrong member would be admitted.

After an interruption, run the same command again: it goes on where it stopped, and
applies no row twice. Of a file that has grown, only the new rows are applied.

Rows that a group rejects, such as a double join, are listed by line and do not fail
the import.`,
		Example: `  keygrove import --dry-run staff.csv
  keygrove import --group staff --actor hr-sync staff.csv`,
		Args: oneFile,
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	f.addFlags(cmd)
	return cmd
}

func oneFile(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return cli.Usagef("give one FILE to %s, or - for standard input", cmd.Name())
	}
	return nil
}

func (f *importFlags) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.SortFlags = false
	addGroupFlag(cmd, &f.reading.Group)
	flags.Lookup("group").Usage = "import this group only; names the group of a file that has none"
	flags.BoolVar(&f.dryRun, "dry-run", false, "check the file and send nothing; shows the difference from the live groups if the service answers")
	flags.BoolVar(&f.options.SkipInvalid, "skip-invalid", false, "send the valid rows of a file that has invalid ones")
	flags.StringVar(&f.options.Label, "label", "", "any `TEXT`; a new one imports the same rows again")
	flags.StringVar(&f.options.Actor, "actor", "", "`NAME` of who asked, for rows that give none")
	flags.StringVar(&f.options.Reason, "reason", "", "`TEXT` that says why, for rows that give none")
	f.format.AddFlag(cmd)
	f.reading.AddFlags(flags)
	f.connection.AddFlags(flags)
}

func (f *importFlags) run(cmd *cobra.Command, path string) error {
	file, err := trace.Open(path, cmd.InOrStdin(), f.reading)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	plan, err := f.check(cmd, file)
	if err != nil {
		cli.Warn(cmd, file.Notes()...)
		return err
	}
	defer plan.Close()

	report := newImportReport(plan, f.dryRun)
	report.note(cmd, file.Notes()...)
	cli.Warn(cmd, plan.Findings.Sentences("line")...)
	if err := plan.Refusal(file); err != nil {
		return usageIfNoGroup(err)
	}
	if plan.Keyless > 0 {
		report.note(cmd, keylessNote(plan.Keyless))
	}
	result := importer.Result{Tally: plan.DryRunTally}
	if !f.dryRun {
		result, err = f.send(cmd, plan)
	}
	report.record(cmd, result)
	if err != nil {
		return report.stopped(err)
	}
	if f.dryRun {
		if err := f.preview(cmd, plan, report); err != nil {
			report.note(cmd, "not compared with the live groups: "+strings.ReplaceAll(err.Error(), "\n", "; "))
		}
	}
	return report.print(cmd.OutOrStdout(), f.format)
}

func usageIfNoGroup(err error) error {
	if errors.Is(err, trace.ErrNoGroup) {
		return cli.Usagef("%w", err)
	}
	return err
}

func keylessNote(joins int) string {
	return fmt.Sprintf("no key_id in %s: such a member can fetch no key until 'keygrove refresh' gives it one", text.Count(joins, "join"))
}

func (f *importFlags) check(cmd *cobra.Command, file *trace.Reader) (*importer.Plan, error) {
	progress := cli.NewProgress(cmd.ErrOrStderr())
	defer progress.Done()
	f.options.DryRun = f.dryRun
	f.options.Progress = func(rows int) { progress.Update("checking: %d rows", rows) }
	return importer.Check(cmd.Context(), file.Rows(), f.options)
}

// withSender connects, and calls use with a sender on that connection.
func (f *importFlags) withSender(cmd *cobra.Command, use func(*importer.Sender) error) error {
	c := &f.connection
	js, err := c.JetStream(cmd.Context())
	if err != nil {
		return err
	}
	defer js.Conn().Close()
	key, err := receiptKey(cmd, c)
	if err != nil {
		return err
	}
	return use(&importer.Sender{
		JetStream: js, Namespace: c.Namespace(), Verifier: receiptVerifier(key, c),
		Timeout: failoverTimeouts * c.Timeout(), Dir: filepath.Join(c.Dir(), "imports"),
	})
}

func (f *importFlags) send(cmd *cobra.Command, plan *importer.Plan) (result importer.Result, err error) {
	err = f.withSender(cmd, func(sender *importer.Sender) (err error) {
		progress := cli.NewProgress(cmd.ErrOrStderr())
		defer progress.Done()
		sender.Progress = func(done int) { progress.Update("importing: %d of %d events", done, plan.Events) }
		result, err = sender.Send(cmd.Context(), plan)
		return err
	})
	return result, err
}

func (f *importFlags) preview(cmd *cobra.Command, plan *importer.Plan, report *importReport) error {
	return f.withSender(cmd, func(sender *importer.Sender) error {
		sender.Timeout = f.connection.Timeout()
		changes, err := sender.Preview(cmd.Context(), plan)
		if err == nil {
			report.Live = new(newDifference(changes))
		}
		return err
	})
}
