package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/audit/archive"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/trust"
)

// logFlags say where a log is: in --archive, or else on a server.
type logFlags struct {
	cli.Connection
	archive string
}

func (f *logFlags) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.archive, "archive", "", "read a `FILE` that 'replayer export' wrote, not a server; - is standard input")
	f.AddFlags(cmd.Flags())
	cmd.Args = func(_ *cobra.Command, args []string) error {
		if len(args) > 0 {
			return cli.Usagef("unexpected argument %q: every input is given by a flag, as in --archive FILE", args[0])
		}
		return nil
	}
}

// A logSource is an open archive or a server's log.
type logSource struct {
	audit.Source
	name   string
	close  func()
	server *ops.Log // nil for an archive
}

func (f *logFlags) openSource(cmd *cobra.Command) (*logSource, error) {
	if f.archive != "" {
		return f.openArchive(cmd)
	}
	js, err := f.JetStream(cmd.Context())
	if err != nil {
		return nil, err
	}
	open := audit.OpenLive
	if f.Anonymous() {
		open = audit.ScanLive
	}
	server := ops.NewLog(js, f.Namespace())
	live, err := open(cmd.Context(), server)
	if err != nil {
		js.Conn().Close()
		return nil, err
	}
	return &logSource{live, "the log", func() { live.Close(); js.Conn().Close() }, server}, nil
}

func (f *logFlags) openArchive(cmd *cobra.Command) (_ *logSource, err error) {
	file, name := io.NopCloser(cmd.InOrStdin()), "standard input"
	if f.archive != "-" {
		if file, err = os.Open(f.archive); err != nil {
			return nil, err
		}
		name = f.archive
	}
	reader, err := archive.NewReader(file)
	if err == nil && cmd.Flags().Changed("namespace") && reader.Namespace() != f.Namespace() {
		err = fmt.Errorf("the archive is of namespace %s, not %s", reader.Namespace(), f.Namespace())
	}
	if err != nil {
		_ = file.Close()
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return &logSource{reader, name, func() { _ = file.Close() }, nil}, nil
}

// An openLog is a log that is ready to replay. Pass its errors through logError.
type openLog struct {
	*audit.Log
	*logSource
}

// uncommittedWarning is empty unless the replay has met events after the last commit.
func (l *openLog) uncommittedWarning() []string {
	if waiting := l.Tail().Events; waiting > 0 {
		return []string{fmt.Sprintf("left out: %s that no commit covers yet", text.Count(waiting, "event"))}
	}
	return nil
}

// open opens the log, and warns if there is no trusted key to check it by.
func (f *logFlags) open(cmd *cobra.Command) (*openLog, error) {
	source, err := f.openSource(cmd)
	if err != nil {
		return nil, err
	}
	log, err := f.check(cmd, source)
	if err != nil {
		source.close()
		return nil, err
	}
	return &openLog{log, source}, nil
}

// check pairs a source with the trusted key, or if there is none with the key that the log names.
func (f *logFlags) check(cmd *cobra.Command, source audit.Source) (*audit.Log, error) {
	key, err := trust.LoadSet(f.TrustFile())
	if errors.Is(err, fs.ErrNotExist) && !cmd.Flags().Changed("trust") {
		log, err := audit.OpenUntrusted(source)
		if err != nil {
			return nil, fmt.Errorf("%w: give the coordinator's public key with --trust", err)
		}
		cli.Warn(cmd, "not verified: without --trust, nothing shows that your coordinator wrote this log")
		return log, nil
	} else if err != nil {
		return nil, err
	}
	return f.openTrusted(key, source)
}

func (f *logFlags) openTrusted(key trust.Set, source audit.Source) (*audit.Log, error) {
	log, err := audit.Open(source, key)
	if err != nil {
		// Exit code 3, since a log that was replaced entirely gives the same error.
		return nil, cli.Unverified(fmt.Errorf("%w\neither %s is the wrong key file, or your coordinator did not write this log", err, f.TrustFile()))
	}
	return log, nil
}

// logError gives a fault in the log its own exit code.
func logError(err error) error {
	if _, ok := errors.AsType[*ledger.Fault](err); ok {
		return cli.Unverified(fmt.Errorf("the log failed verification: %w", err))
	}
	return err
}
