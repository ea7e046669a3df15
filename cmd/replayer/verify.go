package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/trust"
)

type verifyFlags struct {
	log       logFlags
	since     audit.Checkpoint
	recompute bool
	keyring   string
	identity  cli.KeyringIdentity
	format    cli.Format
}

func verifyCommand() *cobra.Command {
	var f verifyFlags
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Check that the log is intact, and that every rekey is correct",
		Long: `Check that the log is intact, and that every rekey is correct.

With the public key it checks every signature, the hash chain, that no sequence is
missing, and that each receipt and each rekey's structure is what the events give.
With the keyring it recomputes every byte. A fault in the log gives exit code 3.

Keep the head that it prints: with --since, it proves that the log has only grown.`,
		Example: `  replayer verify --recompute
  replayer verify --archive log.jsonl.gz --trust coordinator.pub --since "$head"`,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.Func("since", "an earlier `HEAD` that the log must have grown from", func(head string) error {
		return f.since.UnmarshalText([]byte(head))
	})
	flags.BoolVar(&f.recompute, "recompute", false, "recompute all key material with the keyring in --data")
	flags.StringVar(&f.keyring, "keyring", "", "recompute all key material with the keyring in this `DIR`")
	f.identity.AddFlag(flags)
	f.format.AddFlag(cmd)
	f.log.addFlags(cmd)
	return cmd
}

func (f *verifyFlags) run(cmd *cobra.Command) error {
	key, err := f.log.Trust()
	if err != nil {
		return fmt.Errorf("%w\na log cannot vouch for itself, so get that key from the coordinator's operator", err)
	}
	source, err := f.log.openSource(cmd)
	if err != nil {
		return err
	}
	defer source.close()
	log, err := f.log.openTrusted(key, source)
	if err != nil {
		return cmp.Or(err, f.print(cmd.OutOrStdout(), audit.WrongKeyReport(source.Namespace())))
	}
	// Read the keyring after the log's end is fixed, so that it has every master that the log uses.
	masters, err := f.masters(key.First())
	if err != nil {
		return err
	}
	var report *audit.Report
	err = withProgress(cmd, &log.Progress, func() (err error) {
		report, err = log.Verify(cmd.Context(), audit.Options{Masters: masters, Since: f.since})
		return err
	})
	if report == nil {
		return err
	}
	return cmp.Or(logError(err), f.print(cmd.OutOrStdout(), report))
}

// findKeyring takes a data directory or a keyring itself, and by default --data.
func findKeyring(dir string, log *logFlags) keyring.Keyring {
	ring := keyring.In(cmp.Or(dir, log.Dir()))
	if _, err := os.Stat(ring.String()); err != nil && dir != "" {
		return keyring.At(dir)
	}
	return ring
}

// masters returns nil if no keyring was asked for.
func (f *verifyFlags) masters(key trust.Key) (rekey.Masters, error) {
	if f.keyring == "" && !f.recompute {
		return nil, nil
	}
	identities, err := f.identity.Load()
	if err != nil {
		return nil, err
	}
	ring := findKeyring(f.keyring, &f.log).With(identities)
	// An auditor's copy needs no signing key.
	if signer, err := ring.Signer(f.log.Namespace()); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	} else if err == nil && signer.Key != key {
		return nil, fmt.Errorf("%s is another coordinator's keyring: its signing key does not match %s", ring, f.log.TrustFile())
	}
	masters, err := ring.Masters()
	if err == nil && len(masters) == 0 {
		err = fmt.Errorf("%s is no keyring: it holds no master", ring)
	}
	return masters, err
}

func (f *verifyFlags) print(w io.Writer, r *audit.Report) error {
	switch f.format {
	case cli.FormatJSON:
		return cli.WriteJSON(w, r)
	case cli.FormatCSV:
		var fault text.Cell
		if r.Fault != nil {
			fault = text.String(r.Fault.Error())
		}
		t := text.NewTable("ok", "events", "uncommitted", "commits", "rekeys", "recomputed", "strays", "head", "fault", "not_checked")
		t.Add(text.Bool(r.OK), text.Int(r.Events), text.Int(r.Uncommitted), text.Int(r.Commits), text.Int(r.Rekeys),
			text.Int(r.Recomputed), text.Int(r.Strays), text.String(r.Head.String()), fault, text.String(strings.Join(r.NotChecked, " ")))
		return t.WriteCSV(w)
	}
	_, err := w.Write(f.verdict(r))
	return err
}

func (f *verifyFlags) verdict(r *audit.Report) []byte {
	var out bytes.Buffer
	covered := fmt.Sprintf("%s, %s and %s", text.Count(r.Events, "event"), text.Count(r.Rekeys, "rekey"), text.Count(r.Commits, "commit"))
	if r.OK {
		fmt.Fprintf(&out, "OK: %s verified; %s not yet committed.\nHead: %s\n", covered, text.Count(r.Uncommitted, "event"), r.Head)
		if r.Commits > 0 {
			fmt.Fprintf(&out, "Last commit: %s\n", r.HeadTime.Format(time.RFC3339))
		}
	} else {
		fmt.Fprintf(&out, "FAILED at %s\nChecked until then: %s.\n", text.Printable(r.Fault.Error()), covered)
	}
	if r.Recomputed > 0 {
		fmt.Fprintf(&out, "Recomputed from the keyring: every byte of %s.\n", text.Count(r.Recomputed, "rekey"))
	}
	if r.OK && f.since != (audit.Checkpoint{}) {
		fmt.Fprintf(&out, "The log has only grown since commit %d.\n", f.since.Commit)
	}
	out.WriteString("\nNot checked:\n")
	for _, caveat := range r.NotChecked {
		fmt.Fprintf(&out, "- %s\n", caveat)
	}
	return out.Bytes()
}
