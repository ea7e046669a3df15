package main

import (
	"context"
	"fmt"
	"os"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/recovery/backup"
	"github.com/keygrove/keygrove/ops/embedded"
)

// siteFlags find a log and its data directory, for backup, restore and recover.
type siteFlags struct {
	cli.Connection
	identity cli.KeyringIdentity
}

func (s *siteFlags) addFlags(flags *pflag.FlagSet) {
	s.AddServeFlags(flags)
	s.identity.AddFlag(flags)
}

// withSite runs f whether or not a coordinator is serving.
func (s *siteFlags) withSite(ctx context.Context, f func(backup.Site) error) error {
	if err := s.checkDirExists(); err != nil {
		return err
	}
	served, err := access.Registry(datadir.Dir(s.Dir()).Users()).Served()
	if err != nil {
		return err
	}
	return s.open(ctx, !s.External() && !served, f)
}

// withLockedSite runs f while no coordinator can use the data directory.
func (s *siteFlags) withLockedSite(ctx context.Context, f func(backup.Site) error) error {
	if err := s.MakeDir(); err != nil {
		return err
	}
	lock, err := coordinator.LockDir(s.Dir())
	if err != nil {
		return err
	}
	defer lock.Close()
	return s.open(ctx, !s.External(), f)
}

// checkDirExists keeps a mistyped --data from being created.
func (s *siteFlags) checkDirExists() error {
	if _, err := os.Stat(s.Dir()); err != nil {
		return fmt.Errorf("give a coordinator's data directory as --data: %w", err)
	}
	return nil
}

func (s *siteFlags) open(ctx context.Context, embed bool, f func(backup.Site) error) error {
	identities, err := s.identity.Load()
	if err != nil {
		return err
	}
	dial := func() (jetstream.JetStream, error) { return s.JetStream(ctx) }
	if embed {
		// Use a port that no client knows, so that none connects meanwhile.
		server, err := embedded.Start(embedded.Config{Dir: s.Dir(), Listen: "127.0.0.1:0"})
		if err != nil {
			return err
		}
		defer server.Close()
		dial = func() (jetstream.JetStream, error) {
			nc, err := server.Connect()
			if err != nil {
				return nil, err
			}
			return jetstream.New(nc, jetstream.WithDefaultTimeout(s.Timeout()))
		}
	}
	js, err := dial()
	if err != nil {
		return err
	}
	defer js.Conn().Close()
	return f(backup.Site{JetStream: js, Namespace: s.Namespace(), Dir: s.Dir(), Identities: identities})
}

func checkReplicas(n int) error {
	if err := (coordinator.Config{Replicas: n}).Check(); err != nil {
		return cli.Usagef("%w", err)
	}
	return nil
}

func oneArgument(name string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) != 1 {
			return cli.Usagef("give one %s, not %d arguments", name, len(args))
		}
		return nil
	}
}
