package main

import (
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/tree"
)

const weightUsage = "how likely the member is to leave, above 0 and at most 1"

func joinCommand() *cobra.Command {
	cmd, e := memberChange(events.OpJoin, "Add a member", `The first join makes the group. Without --key-id, the member can fetch no key until a
refresh gives it one.`)
	cmd.Example = `  keygrove join --group team --member alice --key-id "$(keygrove keygen --out alice.key)"`
	addKeyIDFlag(cmd, &e.KeyID, "the member's identity, as the `ID` that keygen prints")
	addWeightFlag(cmd, "weight", &e.Weight, weightUsage+"; by default 0.5")
	return cmd
}

func leaveCommand() *cobra.Command {
	cmd, _ := memberChange(events.OpLeave, "Remove a member", `It prints the epoch from which the member is out. The member can then fetch no key at all,
so it also loses access to data that was sealed before. A new join gives back only what the
group's history setting shares.`)
	cmd.Example = `  keygrove leave --group team --member bob --reason "contract ended"
  keygrove leave --all-groups --member bob`
	return cmd
}

func refreshCommand() *cobra.Command {
	cmd, e := memberChange(events.OpRefresh, "Renew a member's secrets, or replace its identity",
		`With a new --key-id, the old identity is locked out, and the new one reads from this epoch on.
So the member loses access to data that was sealed before, except what the group's history
setting shares.`)
	cmd.Example = `  keygrove refresh --group team --member alice --key-id "$(keygrove keygen --out new.key)"`
	addKeyIDFlag(cmd, &e.KeyID, "the member's new identity, as the `ID` that keygen prints")
	return cmd
}

func reweighCommand() *cobra.Command {
	cmd, e := memberChange(events.OpReweigh, "Change how likely a member is to leave",
		"Nothing moves and no key changes. The weight guides later placements.")
	cmd.Example = "  keygrove reweigh --group team --member alice --weight 0.05"
	addWeightFlag(cmd, "weight", &e.Weight, weightUsage)
	require(cmd, "weight")
	return cmd
}

func rotateCommand() *cobra.Command {
	cmd, _ := change(events.OpRotate, "Give the same members a new group key",
		"To lock out someone who stole a member's secrets, refresh that member instead.")
	cmd.Example = "  keygrove rotate --group team"
	return cmd
}

func configureCommand() *cobra.Command {
	cmd, e := change(events.OpConfigure, "Change a group's settings", `The settings hold from the next event on. Backward secrecy changes only while the group
is empty, and reshape needs it on.

With --history, a newcomer can read what was sealed before it joined, such as a queue's
backlog. A change of it starts a new epoch, and never opens what was sealed before.

Turning backward secrecy off saves keys at each join. It does not share history: a newcomer
gets no earlier epoch from the commands or the library, though it could compute one from the log.`)
	cmd.Example = "  keygrove configure --group team --algorithm reshape"
	var algorithms []string
	for _, a := range tree.Algorithms() {
		algorithms = append(algorithms, string(a))
	}
	cmd.Flags().Var(textFlag{"NAME", func(text string) error {
		e.Algorithm = events.Algorithm(strings.ToLower(text))
		return nil
	}}, "algorithm", "where members are placed: "+strings.Join(algorithms, ", "))
	complete(cmd, "algorithm", algorithms...)
	cmd.Flags().Var(textFlag{"true|false", func(text string) error {
		on, err := strconv.ParseBool(text)
		e.BackwardSecrecy = &on
		return err
	}}, "backward-secrecy", "false saves keys at a join, and gives a newcomer no earlier epoch")
	complete(cmd, "backward-secrecy", "true", "false")
	addWeightFlag(cmd, "min-weight", &e.MinWeight, "the least weight that a member counts with, from 0.001 to 1")
	cmd.Flags().Var(textFlag{"none|DURATION|all", func(text string) error { return e.History.UnmarshalText([]byte(text)) }},
		"history", "how long before its join an epoch may have ended for a member to read it, such as 7d; at first none")
	complete(cmd, "history", "none", "all")
	cmd.Flags().Var(textFlag{"DURATION", func(text string) error { return e.ReplicaTimeout.UnmarshalText([]byte(text)) }},
		"replica-timeout", "how long an enrolled replica may be silent before it is removed, from 1s to 1d; at first 30s")
	cmd.MarkFlagsOneRequired("algorithm", "backward-secrecy", "min-weight", "history", "replica-timeout")
	return cmd
}
