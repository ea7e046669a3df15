package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/interop/agent"
	"github.com/keygrove/keygrove/member"
)

type agentFlags struct {
	memberFlags
	groups                             []string
	listen, tokenFile, tlsCert, tlsKey string
}

func agentCommand() *cobra.Command {
	var f agentFlags
	cmd := &cobra.Command{
		Use:   "agent",
		Short: "Serve Vault's transit API as a member, for a service in any language",
		Long: `Serve Vault's transit API as a member, for a service in any language.

Each group is a transit key of the same name. Callers send the token in X-Vault-Token.
The agent serves encrypt, decrypt, rewrap, datakey and keys under /v1/transit/, and
/healthz, /readyz and /metrics.`,
		Example: `  keygrove agent --group team --member alice --identity alice.key --token-file token
  keygrove agent -g orders -g payments -m billing -i billing.key --token-file token --listen unix:/run/keygrove.sock`,
	}
	flags := cmd.Flags()
	flags.VarP(textFlag{"NAME", f.addGroups}, "group", "g", "a group; for more, repeat the flag or put commas between")
	flags.StringVar(&f.listen, "listen", "127.0.0.1:8200", "`ADDRESS` to serve on: HOST:PORT or unix:PATH; off loopback it needs TLS")
	flags.StringVar(&f.tokenFile, "token-file", "", "`FILE` with the token that callers must send")
	flags.StringVar(&f.tlsCert, "listen-tlscert", "", "the agent's TLS certificate `FILE`")
	flags.StringVar(&f.tlsKey, "listen-tlskey", "", "the agent's TLS key `FILE`")
	flags.DurationVar(&f.config.MaxStaleness, "max-staleness", member.DefaultMaxStaleness, "how long to keep encrypting while no coordinator is heard from")
	require(cmd, "token-file")
	cmd.MarkFlagsRequiredTogether("listen-tlscert", "listen-tlskey")
	f.bindGroups(cmd, func(open opener) error { return f.serve(cmd, open) })
	cmd.Use += " --token-file FILE"
	return cmd
}

func (f *agentFlags) addGroups(list string) error {
	for name := range strings.SplitSeq(list, ",") {
		if err := events.CheckGroup(name); err != nil {
			return err
		}
		if !slices.Contains(f.groups, name) {
			f.groups = append(f.groups, name)
		}
	}
	return nil
}

func (f *agentFlags) serve(cmd *cobra.Command, open opener) error {
	token, err := secretfile.ReadLine(f.tokenFile)
	if err != nil {
		return fmt.Errorf("--token-file: %w", err)
	}
	if strings.ContainsFunc(token, func(r rune) bool { return r < ' ' || r > '~' }) {
		return fmt.Errorf("--token-file: %s must hold printable ASCII, such as the output of 'openssl rand -hex 32'", f.tokenFile)
	}
	logger := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
	var secure *tls.Config
	if f.tlsCert != "" {
		if secure, err = agent.ServerTLS(f.tlsCert, f.tlsKey, logger); err != nil {
			return err
		}
	}
	listener, err := agent.Listen(f.listen, secure)
	if errors.Is(err, agent.ErrNeedsTLS) {
		return cli.Usagef("--listen %w: give --listen-tlscert and --listen-tlskey", err)
	} else if err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	defer listener.Close()

	members := map[string]*member.Member{}
	for _, group := range f.groups {
		m, err := open(group)
		if err != nil {
			return err
		}
		defer m.Close()
		members[group] = m
	}
	return agent.Serve(cmd.Context(), listener, agent.Config{
		Members: members, Token: token, Timeout: f.conn.Timeout(), Version: cli.Version(), Logger: logger,
	})
}
