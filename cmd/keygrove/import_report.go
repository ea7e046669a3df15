package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/tracefile/importer"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
)

// An importReport counts over all runs of one import.
type importReport struct {
	ID         string `json:"import_id"`
	DryRun     bool   `json:"dry_run"`
	Events     int    `json:"events"`
	Groups     int    `json:"groups"`
	Invalid    int    `json:"invalid"`
	Applied    int    `json:"applied"`
	Rejected   int    `json:"rejected"`
	Duplicates int    `json:"duplicates"`
	// Earlier counts the events that this run had no need to send.
	Earlier int `json:"earlier"`
	// Old counts those of them that came from another file, and so have no outcome here.
	Old int `json:"old"`
	// Live is what a dry run would change, if the service answered.
	Live     *difference     `json:"live,omitzero"`
	Findings []trace.Finding `json:"findings"`
	Notes    []string        `json:"notes"`

	started bool
}

func newImportReport(plan *importer.Plan, dryRun bool) *importReport {
	return &importReport{
		ID: plan.ID, DryRun: dryRun, Events: plan.Events, Groups: len(plan.Groups()), Invalid: plan.Invalid,
		Findings: plan.Findings.List(), Notes: []string{},
	}
}

func (r *importReport) note(cmd *cobra.Command, notes ...string) {
	r.Notes = append(r.Notes, notes...)
	cli.Warn(cmd, notes...)
}

func (r *importReport) record(cmd *cobra.Command, result importer.Result) {
	r.Applied, r.Rejected, r.Duplicates = result.Applied, result.Rejected, result.Duplicates
	r.Earlier, r.Old, r.started = result.Old+result.Earlier, result.Old, result.Started
	r.Findings = append(r.Findings, result.Findings.List()...)
	r.note(cmd, result.Notes...)
	cli.Warn(cmd, result.Findings.Sentences("line")...)
}

// stopped adds to an error how much of the import was done.
func (r *importReport) stopped(err error) error {
	if err = nameInterrupt(err); !r.started {
		return fmt.Errorf("%w\nNothing was sent", err)
	}
	return fmt.Errorf("%w\n%d of %s are confirmed: run the same command again to go on",
		err, r.Old+r.Applied+r.Rejected+r.Duplicates, text.Count(r.Events, "event"))
}

func nameInterrupt(err error) error {
	if errors.Is(err, context.Canceled) {
		return errors.New("interrupted")
	}
	return err
}

func (r *importReport) print(w io.Writer, format cli.Format) error {
	if format == cli.FormatTable {
		if _, err := fmt.Fprintln(w, r.summary()); err != nil || r.Live == nil {
			return err
		}
		return r.Live.write(w, fmt.Sprintf("Against the live groups, the difference is %s.", r.Live.summary()))
	}
	table := text.NewTable("import_id", "dry_run", "events", "groups", "invalid", "applied", "rejected", "duplicates", "earlier")
	table.Add(text.String(r.ID), text.Bool(r.DryRun), text.Int(r.Events), text.Int(r.Groups), text.Int(r.Invalid),
		text.Int(r.Applied), text.Int(r.Rejected), text.Int(r.Duplicates), text.Int(r.Earlier))
	return format.Write(w, r, table)
}

func (r *importReport) summary() string {
	file := text.Count(r.Events, "event") + " in " + text.Count(r.Groups, "group")
	if r.Invalid > 0 {
		file += ", without " + text.Count(r.Invalid, "invalid row")
	}
	outcomes := fmt.Sprintf("%d applied, %d rejected, %s", r.Applied, r.Rejected, text.Count(r.Duplicates, "duplicate"))
	const again = "To apply these rows once more, give a new --label."
	switch {
	case r.DryRun:
		return fmt.Sprintf("Checked %s, and sent nothing.\nIf the groups start empty: %s.", file, outcomes)
	case r.Earlier == r.Events && r.Old > 0:
		return fmt.Sprintf("Sent nothing: earlier runs imported these %s.\n%s", file, again)
	case r.Old > 0:
		return fmt.Sprintf("Imported the %s of %s: %s.\nEarlier imports had the other %d. To apply those once more, give a new --label.",
			text.Count(r.Events-r.Old, "new row"), file, outcomes, r.Old)
	case r.Earlier == r.Events:
		return fmt.Sprintf("Sent nothing: an earlier run imported these %s (%s).\n%s", file, outcomes, again)
	case r.Duplicates == r.Events:
		return fmt.Sprintf("Changed nothing: the log already had these %s.\n%s", file, again)
	case r.Earlier > 0:
		return fmt.Sprintf("Imported %s, the first %d in an earlier run: %s.", file, r.Earlier, outcomes)
	}
	return fmt.Sprintf("Imported %s: %s.", file, outcomes)
}
