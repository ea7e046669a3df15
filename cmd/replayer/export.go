package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/ledger"
)

type exportFlags struct {
	log    logFlags
	out    string
	force  bool
	format cli.Format
}

func exportCommand() *cobra.Command {
	var f exportFlags
	cmd := &cobra.Command{
		Use:   "export --out FILE",
		Short: "Copy both streams to one archive, for use without a server",
		Long: `Copy both streams to one archive, for use without a server.

The archive holds no secret, but names every member. It appears whole or not at all.
A log with a fault is archived as it is, as evidence, and gives exit code 3.`,
		Example: `  replayer export --out log.jsonl.gz
  replayer verify --archive log.jsonl.gz`,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVarP(&f.out, "out", "o", "", "`FILE` to write, gzipped if its name ends in .gz; - is standard output")
	cmd.Flags().BoolVar(&f.force, "force", false, "replace the file if it exists")
	f.format.AddFlag(cmd)
	f.log.addFlags(cmd)
	return cmd
}

// exported says what went into an archive.
type exported struct {
	provenance
	File        string           `json:"file"`
	Events      uint64           `json:"events"`
	Uncommitted uint64           `json:"uncommitted"`
	Head        audit.Checkpoint `json:"head"`

	fault *ledger.Fault
}

func (f *exportFlags) run(cmd *cobra.Command) error {
	if err := f.checkOut(); err != nil {
		return err
	}
	source, err := f.log.openSource(cmd)
	if err != nil {
		return err
	}
	defer source.close()

	var result exported
	var copyErr error // reported without the file's name, since the cause is usually the source
	write := func(w io.Writer) error {
		result, copyErr = f.copy(cmd, source, w)
		return copyErr
	}
	const ownerOnly = 0o600
	summary := cmd.OutOrStdout()
	switch {
	case f.out == "-":
		err, summary = write(cmd.OutOrStdout()), cmd.ErrOrStderr()
	case f.force:
		err = secretfile.Replace(f.out, ownerOnly, write)
	default:
		err = secretfile.WriteNew(f.out, ownerOnly, write)
	}
	switch {
	case copyErr != nil:
		return logError(copyErr)
	case err != nil:
		return err
	case result.fault != nil:
		return logError(fmt.Errorf("%w\nthe archive was written, and holds the log as it is", result.fault))
	}
	return f.print(summary, result)
}

// checkOut refuses an unusable --out before the copy starts, since that can take long.
func (f *exportFlags) checkOut() error {
	switch info, err := os.Lstat(f.out); {
	case f.out == "":
		return cli.Usagef("give --out, with the archive's name")
	case f.out == "-" || err != nil:
		return nil //nolint:nilerr // A path that is unusable, not just free, fails when it is written.
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s is not a plain file: name one, or give --out - for standard output", f.out)
	case !f.force:
		return fmt.Errorf("%s exists: choose another name, or give --force to replace it", f.out)
	}
	return nil
}

func (f *exportFlags) copy(cmd *cobra.Command, source audit.Source, w io.Writer) (exported, error) {
	result := exported{File: f.out}
	copying := audit.NewCopy(source, w, strings.HasSuffix(strings.ToLower(f.out), ".gz"))
	log, err := f.log.check(cmd, copying)
	if err != nil {
		return result, err
	}
	err = withProgress(cmd, &log.Progress, func() error { return log.Replay(cmd.Context(), audit.Observer{}) })
	// A damaged log is archived as it is, as evidence.
	if err != nil && (f.log.archive != "" || !errors.As(err, &result.fault)) {
		return result, err
	}
	result.Verified, result.Head = log.Trusted(), audit.CheckpointOf(log.Head())
	result.Events, result.Uncommitted = log.Head().Membership.Seq, log.Tail().Events
	return result, copying.Finish()
}

func (f *exportFlags) print(w io.Writer, r exported) error {
	if f.format == cli.FormatTable {
		_, err := fmt.Fprintf(w, "Wrote %s: %s, and %d not yet committed.\nHead: %s\n",
			text.Printable(r.File), text.Count(r.Events, "committed event"), r.Uncommitted, r.Head)
		return err
	}
	t := text.NewTable("verified", "file", "events", "uncommitted", "head")
	t.Add(text.Bool(r.Verified), text.String(r.File), text.Int(r.Events), text.Int(r.Uncommitted), text.String(r.Head.String()))
	return f.format.Write(w, r, t)
}
