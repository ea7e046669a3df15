package main

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/cli"
)

// A textFlag is a flag that parse checks and stores.
type textFlag struct {
	kind  string
	parse func(string) error
}

func (f textFlag) String() string        { return "" }
func (f textFlag) Type() string          { return f.kind }
func (f textFlag) Set(text string) error { return f.parse(text) }

// nameFlag takes one name. If a second replaced the first, a leave would silently skip a member.
func nameFlag(name *string, check func(string) error) textFlag {
	return textFlag{"NAME", func(text string) error {
		if *name != "" && *name != text {
			return errors.New("give one name; for many changes, use 'keygrove import'")
		}
		*name = text
		return check(text)
	}}
}

func addGroupFlag(cmd *cobra.Command, group *string) {
	cmd.Flags().VarP(nameFlag(group, events.CheckGroup), "group", "g", "the group")
}

func addMemberFlag(cmd *cobra.Command, member *string) {
	cmd.Flags().VarP(nameFlag(member, func(text string) error {
		if name, ok := strings.CutPrefix(text, "--"); ok && cmd.Flags().Lookup(name) != nil {
			return errors.New("that is a flag, so the name seems to be missing")
		}
		return events.CheckMember(text)
	}), "member", "m", "the member")
}

func addWeightFlag(cmd *cobra.Command, name string, weight *events.Weight, usage string) {
	cmd.Flags().Var(textFlag{"NUMBER", func(text string) (err error) {
		*weight, err = events.ParseWeight(text)
		return err
	}}, name, usage)
}

// addKeyIDFlag parses its value in PreRunE, since cobra's error would repeat a secret pasted by mistake.
func addKeyIDFlag(cmd *cobra.Command, key *events.KeyID, usage string) {
	text := cmd.Flags().String("key-id", "", usage)
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) (err error) {
		if cmd.Flags().Changed("key-id") {
			if *key, err = events.ParseKeyID(*text); err != nil {
				return cli.Usagef("--key-id: %w", err)
			}
		}
		return nil
	}
}

// require and complete ignore an error that only a misspelt flag name can cause.
func require(cmd *cobra.Command, names ...string) {
	for _, name := range names {
		_ = cmd.MarkFlagRequired(name)
	}
}

func complete(cmd *cobra.Command, name string, choices ...string) {
	_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
}
