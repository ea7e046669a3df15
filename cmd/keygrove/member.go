package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/member"
)

// memberFlags say who a command acts as.
type memberFlags struct {
	conn     cli.Connection
	config   member.Config
	identity string
	service  string
}

// bind makes cmd run as the member that its flags name.
func (f *memberFlags) bind(cmd *cobra.Command, run func(*member.Member) error) {
	addGroupFlag(cmd, &f.config.Group)
	f.bindGroups(cmd, func(open opener) error {
		m, err := open(f.config.Group)
		if err != nil {
			return err
		}
		defer m.Close()
		return run(m)
	})
}

// An opener returns the command's member of a group. The caller closes it.
type opener func(group string) (*member.Member, error)

// bindGroups is bind for a command that has its own --group flag.
func (f *memberFlags) bindGroups(cmd *cobra.Command, run func(opener) error) {
	cmd.Use += " --group NAME (--member NAME --identity FILE | --enrol SERVICE)"
	addMemberFlag(cmd, &f.config.Name)
	cmd.Flags().StringVarP(&f.identity, "identity", "i", "", "the member's identity `FILE`, from keygen")
	cmd.Flags().Var(nameFlag(&f.service, events.CheckService), "enrol", "join as a new replica of this service, with its credentials, and leave at the end")
	require(cmd, "group")
	cmd.MarkFlagsOneRequired("member", "enrol")
	cmd.MarkFlagsRequiredTogether("member", "identity")
	cmd.MarkFlagsMutuallyExclusive("member", "enrol")
	f.conn.AddFlags(cmd.Flags())

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if f.service == "" {
			if f.config.Identity, err = member.LoadIdentity(f.identity); err != nil {
				return err
			}
		}
		nc, err := f.conn.Dial(cmd.Context())
		if err != nil {
			return err
		}
		defer nc.Close()
		if f.config.TrustSet, err = f.conn.Trust(); err != nil {
			return err
		}
		f.config.Namespace = f.conn.Namespace()
		return run(func(group string) (*member.Member, error) {
			ctx, cancel := context.WithTimeout(cmd.Context(), f.conn.Timeout())
			defer cancel()
			config := f.config
			config.Group = group
			if f.service != "" {
				return member.Enrol(ctx, nc, f.service, config)
			}
			return member.Follow(ctx, nc, config)
		})
	}
}
