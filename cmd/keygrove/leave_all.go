package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/publisher"
	"github.com/keygrove/keygrove/trust"
)

// A removal is a member's leave of one of its groups.
type removal struct {
	Group string `json:"group"`
	publisher.Result
}

func (f *changeFlags) addAllGroupsFlag(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&f.allGroups, "all-groups", false, "remove the member from every group, and list them; needs credentials for all groups")
	cmd.MarkFlagsOneRequired("group", "all-groups")
	cmd.MarkFlagsMutuallyExclusive("group", "all-groups")
	cmd.MarkFlagsMutuallyExclusive("no-wait", "all-groups")
}

// leaveAll succeeds only if the member is in no group afterwards.
func (f *changeFlags) leaveAll(cmd *cobra.Command, nc *nats.Conn, p *publisher.Publisher, key trust.Set) error {
	lister, name := ask.Lister{Client: ask.Client{Conn: nc}, Namespace: f.conn.Namespace(), Patience: f.conn.Timeout()}, f.event.Member
	if key != (trust.Set{}) {
		lister.Verifier = new(signed.NewVerifier(key, lister.Namespace))
	}
	groups, err := lister.Groups(cmd.Context(), name)
	if err != nil {
		return fmt.Errorf("list the groups of %q, which takes credentials for all groups: %w", name, err)
	} else if len(groups) == 0 {
		return fmt.Errorf("%q is in no group", name)
	}

	removals, failures := []removal{}, []error{}
	for _, group := range groups {
		ctx, cancel := context.WithTimeout(cmd.Context(), f.conn.Timeout())
		result, err := p.Publish(ctx, group, f.event)
		cancel()
		if err == nil && !result.Repeated {
			removals = append(removals, removal{group, result})
		} else if err != nil && result.Code != events.CodeUnknownMember {
			failures = append(failures, fmt.Errorf("leave of %q in %s: %w", name, group, err))
		}
	}
	if left, err := lister.Groups(cmd.Context(), name); err != nil {
		failures = append(failures, fmt.Errorf("check that %q is in no group: %w", name, err))
	} else if len(left) > 0 {
		failures = append(failures, fmt.Errorf("%q is still in %s: run the command again", name, strings.Join(left, ", ")))
	}
	return errors.Join(append(failures, f.printRemovals(cmd, removals))...)
}

func (f *changeFlags) printRemovals(cmd *cobra.Command, removals []removal) error {
	if f.format != cli.FormatTable {
		table := text.NewTable("group", "seq", "epoch")
		for _, r := range removals {
			table.Add(text.String(r.Group), text.Int(r.Seq), text.Int(r.Epoch))
		}
		return f.format.Write(cmd.OutOrStdout(), struct {
			Member string    `json:"member"`
			Groups []removal `json:"groups"`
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
