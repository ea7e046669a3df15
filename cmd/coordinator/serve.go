package main

import (
	"context"
	"crypto/fips140"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/coordinator/service"
	"github.com/keygrove/keygrove/ops/connect"
	"github.com/keygrove/keygrove/ops/embedded"
)

type serveFlags struct {
	conn     cli.Connection
	config   coordinator.Config
	host     embedded.Config
	http     string
	monitor  string
	log      logFlags
	identity cli.KeyringIdentity
}

var embeddedOnly = []string{"listen", "no-auth", "listen-tlscert", "listen-tlskey", "allow-plaintext", "max-store"}

func serveCommand() *cobra.Command {
	var f serveFlags
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Apply membership events, and hand out keys",
		Long: `Apply membership events, and hand out keys.

With no flags it starts its own NATS server on loopback, which syncs before it
acknowledges and lets nobody in without credentials. The first start makes the keyring,
the streams and the operator's credentials, so local commands need no flags.

With --server it uses yours. Several coordinators may share that server and a keyring:
one leads, and the others stand by.`,
		Example: `  coordinator serve
  coordinator serve --data /var/lib/keygrove --rotate-every 24h
  coordinator serve --server tls://n1:4222,tls://n2:4222,tls://n3:4222 --nkey c1.nk --replicas 3`,
		Annotations: map[string]string{cli.LogsEnvironment: ""},
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := f.check(cmd); err != nil {
				return cli.Usagef("%w", err)
			}
			err := f.serve(cmd)
			if coordinator.NeedsRecovery(err) {
				return cli.Unverified(err)
			}
			return err
		},
	}
	flags := cmd.Flags()
	f.conn.AddServeFlags(flags)
	f.log.addFlags(flags)
	f.identity.AddFlag(flags)
	flags.StringVar(&f.config.AccessLog, "access-log", "", "append a JSON line to `FILE` for each request for keys")
	flags.StringVar(&f.http, "http", "127.0.0.1:9422", "`HOST:PORT` for /healthz, /readyz and /metrics; \"off\" for none")
	flags.StringVar(&f.monitor, "monitor-url", "", "`URL` of the --server's monitoring port, to check that it syncs before it acknowledges")

	flags.StringVar(&f.host.Listen, "listen", embedded.DefaultListen, "`HOST:PORT` of the embedded server")
	flags.BoolVar(&f.host.NoAuth, "no-auth", false, "let anyone use the embedded server; refused off loopback")
	flags.StringVar(&f.host.TLSCert, "listen-tlscert", "", "the embedded server's TLS certificate `FILE`")
	flags.StringVar(&f.host.TLSKey, "listen-tlskey", "", "the embedded server's TLS key `FILE`")
	flags.BoolVar(&f.host.AllowPlaintext, "allow-plaintext", false, "listen off loopback without TLS")
	flags.Var((*sizeFlag)(&f.host.MaxStore), "max-store", "storage limit of the embedded server, such as 10GiB; every unit is a power of 1024, so 1GB is 2^30 bytes; by default what the disk allows")

	flags.IntVar(&f.config.Replicas, "replicas", 1, "copies of each stream that a cluster keeps")
	flags.IntVar(&f.config.MaxBatch, "max-batch", coordinator.DefaultMaxBatch, "maximum number of events in one commit")
	flags.DurationVar(&f.config.BatchWindow, "batch-window", 0, "how long an event waits for others to share its rekey")
	flags.DurationVar(&f.config.RotateEvery, "rotate-every", 0, "renew every group's key this often")
	flags.DurationVar(&f.config.HeadInterval, "head-interval", coordinator.DefaultHeadInterval, "how often members are told the latest epoch")
	flags.IntVar(&f.config.WelcomeRate, "welcome-rate", coordinator.DefaultWelcomeRate, "maximum number of key requests answered in a second")
	flags.Uint64Var(&f.config.SnapshotEvery, "snapshot-every", coordinator.DefaultSnapshotEvery, "number of events after which a new snapshot is written")
	return cmd
}

func (f *serveFlags) check(cmd *cobra.Command) error {
	for _, name := range embeddedOnly {
		if f.conn.External() && cmd.Flags().Changed(name) {
			return fmt.Errorf("--%s is for the embedded server, and does not go with --server or --context ($NATS_URL, $NATS_CONTEXT)", name)
		}
	}
	c := f.config
	switch {
	case min(c.Replicas, c.MaxBatch, c.WelcomeRate) == 0, c.HeadInterval == 0, c.SnapshotEvery == 0:
		return errors.New("--replicas, --max-batch, --welcome-rate, --head-interval and --snapshot-every must be more than 0")
	case !f.conn.External() && c.Replicas > 1:
		return errors.New("--replicas needs a cluster: give its address with --server")
	case !f.conn.External() && f.monitor != "":
		return errors.New("--monitor-url goes with --server; the embedded server always syncs")
	}
	return c.Check()
}

func (f *serveFlags) serve(cmd *cobra.Command) error {
	logger, err := f.log.logger(cmd.ErrOrStderr())
	if err != nil {
		return err
	}
	for _, notice := range cli.FromEnvironment(cmd) {
		logger.Info(notice)
	}
	if fips140.Enforced() {
		logger.Warn("with GODEBUG=fips140=only, members with an x25519 identity get no welcome")
	}
	if err := f.conn.MakeDir(); err != nil {
		return err
	}
	// SIGHUP ends the process unless it is caught, so catch it before the start, which can take long.
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	s, err := f.start(cmd.Context(), logger)
	if cmd.Context().Err() != nil && s == nil {
		return cmd.Context().Err()
	} else if err != nil {
		return err
	}
	var address string
	if f.http != "off" && f.http != "" {
		var stopHTTP func()
		switch address, stopHTTP, err = s.ListenHTTP(f.http); {
		case err == nil:
			defer stopHTTP()
		case cmd.Flags().Changed("http"):
			return errors.Join(fmt.Errorf("--http: %w", err), s.Stop())
		default: // a second coordinator on this machine may have the default address
			logger.Warn("no health checks or metrics; choose another address with --http", zap.Error(err))
		}
	}
	logger.Info("started", zap.String("version", cli.Version()), zap.String("http", address))

	select {
	case <-s.Serving():
		f.printSummary(cmd.OutOrStdout(), s, address)
	case <-s.Done():
	}
	s.ReloadOn(hangups)
	if err := s.Stop(); err != nil {
		return err
	}
	logger.Info("stopped")
	return nil
}

func (f *serveFlags) start(ctx context.Context, logger *zap.Logger) (s *service.Service, err error) {
	config := f.config
	if config.KeyringIdentities, err = f.identity.Load(); err != nil {
		return nil, err
	}
	config.Dir, config.Namespace, config.Logger = f.conn.Dir(), f.conn.Namespace(), logger
	if !f.conn.External() {
		f.host.Logger = logger.Named("nats")
		if f.host.NoAuth {
			logger.Warn("with --no-auth, anyone on this machine can change any group")
		}
		if f.host.AllowPlaintext && f.host.TLSCert == "" {
			logger.Warn("with --allow-plaintext, whoever can alter a connection can publish as its user")
		}
		return service.StartEmbedded(ctx, config, f.host)
	}
	config.Dial = func(options ...nats.Option) (jetstream.JetStream, error) { return f.conn.JetStream(ctx, options...) }
	s, err = service.Start(ctx, config)
	if err == nil {
		if err := service.CheckSync(ctx, f.monitor); err != nil {
			logger.Warn("a power cut can lose acknowledged events unless every server has sync_interval: always", zap.Error(err))
		}
	}
	return s, err
}

func (f *serveFlags) printSummary(w io.Writer, s *service.Service, httpAddress string) {
	fmt.Fprintf(w, "Keygrove is serving namespace %s.\n", f.conn.Namespace())
	if s.Embedded != nil {
		fmt.Fprintf(w, "  NATS        %s\n", s.Embedded.URL())
	}
	if httpAddress != "" {
		fmt.Fprintf(w, "  Health      http://%s/readyz\n", httpAddress)
	}
	fmt.Fprintf(w, "  Public key  %s\n", text.Printable(filepath.Join(f.conn.Dir(), datadir.TrustFile)))
	if s.Embedded == nil {
		return
	}
	fmt.Fprint(w, "\nTry this in another terminal:\n")
	if f.conn.Dir() != connect.DefaultDataDir() {
		dir, _ := filepath.Abs(f.conn.Dir())
		fmt.Fprintf(w, "  export KEYGROVE_DATA=%s\n", text.Printable(shellQuote(dir)))
	}
	if f.conn.Namespace().String() != string(events.DefaultNamespace) {
		fmt.Fprintf(w, "  export KEYGROVE_NAMESPACE=%s\n", f.conn.Namespace())
	}
	fmt.Fprint(w, `  keygrove join --group team --member alice --key-id "$(keygrove keygen --out alice.key)"
  echo hello | keygrove encrypt --group team --member alice --identity alice.key >hello.kg
  keygrove decrypt --group team --member alice --identity alice.key <hello.kg
  replayer verify
`)
}

func shellQuote(s string) string { return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'" }
