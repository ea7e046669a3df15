package main

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/coordinator/admin"
	"github.com/keygrove/keygrove/internal/protocol/signed"
)

func statusCommand() *cobra.Command {
	var (
		conn          cli.Connection
		format        cli.Format
		group, member string
	)
	cmd := &cobra.Command{
		Use:   "status [--group NAME [--member NAME]]",
		Short: "Show the state of the service, a group or a member",
		Long: `Show the state of the service, a group or a member.

Without --group it needs the operator's credentials, and lists the master secrets with
how many members use each. With --member it fails for one who is not in the group.`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if group == "" && member != "" {
				return cli.Usagef("--member needs --group")
			}
			nc, err := conn.Dial(cmd.Context())
			if err != nil {
				return err
			}
			defer nc.Close()
			ctx, cancel := context.WithTimeout(cmd.Context(), conn.Timeout())
			defer cancel()
			if group == "" {
				key, err := conn.Trust()
				if err != nil {
					return err
				}
				status, err := admin.Client{Conn: nc, Verifier: signed.NewVerifier(key, conn.Namespace())}.Status(ctx)
				if err != nil {
					return err
				}
				return printService(cmd.OutOrStdout(), format, status)
			}
			p, _, err := newPublisher(cmd, &conn, nc)
			if err != nil {
				return err
			}
			status, err := p.MemberStatus(ctx, group, member)
			if err != nil {
				return err
			}
			if member != "" && status.Member == nil {
				return fmt.Errorf("%q is not a member of %s at epoch %d", member, group, status.Epoch)
			}
			if status.Epoch == 0 {
				cli.Warn(cmd, "group "+group+" has never had a member")
			}
			return format.Write(cmd.OutOrStdout(), status, groupTable(status))
		},
	}
	addGroupFlag(cmd, &group)
	addMemberFlag(cmd, &member)
	format.AddFlag(cmd)
	conn.AddFlags(cmd.Flags())
	return cmd
}

func groupTable(s events.Status) *text.Table {
	if m := s.Member; m != nil {
		table := text.NewTable("group", "epoch", "member", "weight", "key_id", "since")
		table.Add(text.String(s.Group), text.Int(s.Epoch), text.String(m.Name), text.Number(m.Weight.String()), text.String(m.KeyID.String()), text.Int(m.Since))
		return table
	}
	table := text.NewTable("group", "epoch", "members", "algorithm", "backward_secrecy", "min_weight")
	table.Add(text.String(s.Group), text.Int(s.Epoch), text.Int(s.Members), text.String(string(s.Algorithm)),
		text.Bool(s.BackwardSecrecy), text.Number(s.MinWeight.String()))
	return table
}

func printService(w io.Writer, format cli.Format, s admin.Status) error {
	if format == cli.FormatTable {
		role := "standby"
		if s.Leading {
			role = "leader"
		}
		fmt.Fprintf(w, "namespace  %s, answered by %s (%s)\n", s.Namespace, text.Printable(s.Coordinator), role)
		fmt.Fprintf(w, "groups     %d\nmembers    %d\n", s.Groups, s.Members)
		fmt.Fprintf(w, "events     %d committed, %d waiting\nhead       %s\n", s.Events, s.Waiting, s.Head)
		for _, key := range s.SigningKeys {
			fmt.Fprintf(w, "key        %s: %s\n", text.Printable(string(key.ID)), text.Printable(string(key.State)))
		}
		if s.Keyring != "" {
			fmt.Fprintf(w, "keyring    %s\n", text.Printable(s.Keyring))
		}
		for _, c := range s.Coordinators {
			for _, p := range c.Problems {
				fmt.Fprintf(w, "PROBLEM    %s, since %s: %s\n", text.Printable(c.Name), p.Since.Format(time.RFC3339), text.Printable(p.Cause))
			}
		}
		if s.Damage != "" {
			fmt.Fprintf(w, "DAMAGE     %s\n", text.Printable(s.Damage))
		}
		fmt.Fprintln(w)
	}
	table := text.NewTable("master", "installed", "members", "state")
	for _, m := range s.Masters {
		table.Add(text.String(m.ID.String()), text.String(m.Installed.Format(time.RFC3339)), text.Int(m.Members), text.String(masterState(m)))
	}
	return format.Write(w, s, table)
}

func masterState(m admin.Master) string {
	switch {
	case m.Current:
		return "current"
	case m.Members > 0:
		return "members are moving"
	case m.InKeyring:
		return "can be destroyed"
	}
	return "destroyed"
}
