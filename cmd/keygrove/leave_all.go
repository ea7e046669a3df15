package main

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/internal/tracefile/roster"
	"github.com/keygrove/keygrove/publisher"
)

func (f *changeFlags) addAllGroupsFlag(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&f.allGroups, "all-groups", false, "remove the member from every group, and list them; needs credentials for all groups")
	cmd.MarkFlagsOneRequired("group", "all-groups")
	cmd.MarkFlagsMutuallyExclusive("group", "all-groups")
	cmd.MarkFlagsMutuallyExclusive("no-wait", "all-groups")
}

func (f *changeFlags) leaveAll(cmd *cobra.Command, p *publisher.Publisher, client ask.Client) error {
	lister := ask.Lister{Client: client, Namespace: f.conn.Namespace(), Patience: f.conn.Timeout()}
	removals, err := roster.LeaveAll(cmd.Context(), lister, p, f.event)
	if removals == nil {
		return err
	}
	return errors.Join(err, f.printRemovals(cmd, removals))
}

func (f *changeFlags) printRemovals(cmd *cobra.Command, removals []roster.Removal) error {
	if f.format != cli.FormatTable {
		table := text.NewTable("group", "seq", "epoch")
		for _, r := range removals {
			table.Add(text.String(r.Group), text.Int(r.Seq), text.Int(r.Epoch))
		}
		return f.format.Write(cmd.OutOrStdout(), struct {
			Member string           `json:"member"`
			Groups []roster.Removal `json:"groups"`
		}{f.event.Member, removals}, table)
	}
	var lines strings.Builder
	for _, r := range removals {
		f.group = r.Group
		fmt.Fprintf(&lines, "%s (sequence %d)\n", text.Printable(f.effect(r.Epoch)), r.Seq)
	}
	_, err := io.WriteString(cmd.OutOrStdout(), lines.String())
	return err
}
