package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/interop/agefile"
	"github.com/keygrove/keygrove/member"
)

// settings say who the plugin acts as.
type settings struct {
	conn                  cli.Connection
	group, name, identity string
}

func (s *settings) addFlags(flags *pflag.FlagSet) {
	flags.StringVarP(&s.group, "group", "g", "", "the group's `NAME`")
	flags.StringVarP(&s.name, "member", "m", "", "the member's `NAME`")
	flags.StringVarP(&s.identity, "identity", "i", "", "the member's identity `FILE`, from 'keygrove keygen'")
	s.conn.AddFlags(flags)
}

func isPath(f *pflag.Flag) bool {
	kind, _ := pflag.UnquoteUsage(f)
	return (kind == "FILE" || kind == "DIR") && f.Value.String() != ""
}

func (s *settings) asMember(ctx context.Context, use func(*agefile.Group) error) error {
	if s.group == "" || s.name == "" || s.identity == "" {
		return cli.Usagef("a group, a member and its identity are needed: give them to '%s identity' as --group, --member and --identity, "+
			"or set KEYGROVE_GROUP, KEYGROVE_MEMBER and KEYGROVE_IDENTITY", programName)
	}
	identity, err := member.LoadIdentity(s.identity)
	if err != nil {
		return err
	}
	nc, err := s.conn.Dial(ctx)
	if err != nil {
		return err
	}
	defer nc.Close()
	key, err := s.conn.Trust()
	if err != nil {
		return err
	}
	welcome, cancel := context.WithTimeout(ctx, s.conn.Timeout())
	defer cancel()
	m, err := member.Follow(welcome, nc, member.Config{Group: s.group, Name: s.name, Identity: identity, TrustSet: key, Namespace: s.conn.Namespace()})
	if err != nil {
		return err
	}
	defer m.Close()
	return use(&agefile.Group{Name: s.group, Member: m, Context: ctx, Timeout: s.conn.Timeout()})
}

// runAs acts as the member that flags and the environment name. It runs them as a command,
// so that they mean what they mean to keygrove.
func runAs(ctx context.Context, flags map[string]string, use func(*agefile.Group) error) (result error) {
	var s settings
	cmd := &cobra.Command{Use: programName, RunE: func(cmd *cobra.Command, _ []string) error {
		cmd.Flags().Visit(func(f *pflag.Flag) {
			if isPath(f) && !filepath.IsAbs(f.Value.String()) {
				result = fmt.Errorf("the path %s of --%s must be absolute, since age runs plugins in another directory", f.Value, f.Name)
			}
		})
		if result == nil {
			result = s.asMember(cmd.Context(), use)
		}
		if cmd.Context().Err() != nil {
			result = nil // cli.Run knows the cause
			return cmd.Context().Err()
		}
		return result
	}}
	s.addFlags(cmd.Flags())
	var args []string
	for name, value := range flags {
		args = append(args, "--"+name+"="+value)
	}
	var printed strings.Builder
	cmd.SetOut(&printed)
	cmd.SetErr(&printed)
	if cli.Run(ctx, cmd, args) != 0 {
		return cmp.Or(result, errors.New(strings.TrimSpace(printed.String())))
	}
	return nil
}
