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
	"github.com/keygrove/keygrove/internal/tracefile/roster"
	"github.com/keygrove/keygrove/publisher"
	"github.com/keygrove/keygrove/trust"
)

type changeFlags struct {
	conn      cli.Connection
	format    cli.Format
	group     string
	event     events.Event
	noWait    bool
	allGroups bool
}

// change returns a command that publishes an event, and that event for flags to fill in.
func change(op events.Op, short, details string) (*cobra.Command, *events.Event) {
	f := &changeFlags{event: events.Event{Op: op}}
	cmd := &cobra.Command{
		Use: string(op) + " --group NAME", Short: short, Long: short + ".\n\n" + details,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.publish(cmd) },
	}
	addGroupFlag(cmd, &f.group)
	cmd.Flags().StringVar(&f.event.ID, "id", "", "`ID` that makes the command safe to repeat; by default a new UUID")
	cmd.Flags().StringVar(&f.event.Actor, "actor", "", "`NAME` of whoever asks for the change, for the audit")
	cmd.Flags().StringVar(&f.event.Reason, "reason", "", "`TEXT` that says why, for the audit")
	cmd.Flags().BoolVar(&f.noWait, "no-wait", false, "return once the event is stored, without its receipt")
	if op == events.OpLeave {
		f.addAllGroupsFlag(cmd)
	} else {
		require(cmd, "group")
	}
	f.format.AddFlag(cmd)
	f.conn.AddFlags(cmd.Flags())
	return cmd, &f.event
}

func memberChange(op events.Op, short, details string) (*cobra.Command, *events.Event) {
	cmd, e := change(op, short, details)
	cmd.Use += " --member NAME"
	addMemberFlag(cmd, &e.Member)
	require(cmd, "member")
	return cmd, e
}

func (f *changeFlags) publish(cmd *cobra.Command) error {
	if _, err := f.event.Encode(); err != nil {
		return cli.Usagef("%w", err)
	}
	nc, err := f.conn.Dial(cmd.Context())
	if err != nil {
		return err
	}
	defer nc.Close()
	p, key, err := newPublisher(cmd, &f.conn, nc)
	if err != nil {
		return err
	}
	if f.allGroups {
		return f.leaveAll(cmd, p, ask.Client{Conn: nc, Verifier: receiptVerifier(key, &f.conn)})
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), f.conn.Timeout())
	defer cancel()
	var result publisher.Result
	if f.noWait {
		result.Seq, err = p.Submit(ctx, f.group, f.event)
	} else {
		result, err = p.Publish(ctx, f.group, f.event)
	}
	if pending, ok := errors.AsType[*publisher.PendingError](err); ok {
		return fmt.Errorf("%w\nTo learn its outcome, run the command again with --id %q", err, pending.ID)
	} else if result.Seq == 0 {
		return err
	}
	if err != nil && f.event.Member != "" {
		err = fmt.Errorf("%s of %q in %s: %w", f.event.Op, f.event.Member, f.group, err)
	}
	return errors.Join(err, f.print(cmd, result))
}

// newPublisher also returns the keys that the Publisher checks receipts with.
func newPublisher(cmd *cobra.Command, conn *cli.Connection, nc *nats.Conn) (*publisher.Publisher, trust.Set, error) {
	key, err := receiptKey(cmd, conn)
	if err != nil {
		return nil, key, err
	}
	p, err := publisher.New(nc, publisher.Config{Namespace: conn.Namespace(), TrustSet: key})
	return p, key, err
}

// receiptKey is zero, and receipts go unchecked, if no flag names a key to trust.
func receiptKey(cmd *cobra.Command, conn *cli.Connection) (trust.Set, error) {
	if conn.External() && !conn.HasBundle() && !cmd.Flags().Changed("trust") && !cmd.Flags().Changed("data") {
		cli.Warn(cmd, "without --trust, the coordinator's signature is not checked")
		return trust.Set{}, nil
	}
	return conn.Trust()
}

// receiptVerifier returns nil for the zero key of [receiptKey].
func receiptVerifier(key trust.Set, conn *cli.Connection) *signed.Verifier {
	if key == (trust.Set{}) {
		return nil
	}
	return new(signed.NewVerifier(key, conn.Namespace()))
}

func (f *changeFlags) print(cmd *cobra.Command, r publisher.Result) error {
	if f.noWait {
		r.Outcome = "stored"
	}
	if f.format != cli.FormatTable {
		table := text.NewTable("seq", "outcome", "epoch", "code", "repeated", "id")
		table.Add(text.Int(r.Seq), text.String(string(r.Outcome)), text.Int(r.Epoch), text.String(string(r.Code)), text.Bool(r.Repeated), text.String(r.ID))
		return f.format.Write(cmd.OutOrStdout(), r, table)
	}
	var line string
	switch {
	case r.Outcome == events.Rejected:
		return nil // the caller prints the rejection as an error
	case f.noWait:
		line = fmt.Sprintf("stored at sequence %d", r.Seq)
	case r.Repeated:
		line = fmt.Sprintf("this id was applied before, at sequence %d in epoch %d; nothing has changed now", r.Seq, r.Epoch)
	default:
		line = fmt.Sprintf("%s (sequence %d)", f.effect(r.Epoch), r.Seq)
		if note := sideEffect(f.event); note != "" {
			defer fmt.Fprintln(cmd.ErrOrStderr(), "note:", text.Printable(note))
		}
	}
	_, err := fmt.Fprintln(cmd.OutOrStdout(), text.Printable(line))
	return err
}

func (f *changeFlags) effect(epoch uint64) string {
	switch e := f.event; e.Op {
	case events.OpJoin:
		return fmt.Sprintf("%s is in %s from epoch %d", e.Member, f.group, epoch)
	case events.OpLeave:
		return fmt.Sprintf("%s is out of %s from epoch %d", e.Member, f.group, epoch)
	case events.OpRefresh:
		return fmt.Sprintf("%s has new secrets in %s from epoch %d", e.Member, f.group, epoch)
	case events.OpReweigh:
		return fmt.Sprintf("%s has a new weight in %s", e.Member, f.group)
	case events.OpRotate:
		return fmt.Sprintf("%s has a new key from epoch %d", f.group, epoch)
	}
	return f.group + " is configured"
}

// sideEffect says what a change does, or does not do, that its name does not suggest.
func sideEffect(e events.Event) string {
	switch {
	case e.Op == events.OpLeave:
		return e.Member + " can fetch no key any more, so it also loses access to data that was sealed before"
	case e.Op == events.OpRefresh && !e.KeyID.IsZero():
		return "if this key_id is new, " + e.Member + " loses access to data that was sealed before, except what the group's history setting shares"
	case e.BackwardSecrecy != nil && !*e.BackwardSecrecy:
		return "turning backward secrecy off saves keys, and gives a newcomer no earlier epoch; --history does that"
	}
	return ""
}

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
