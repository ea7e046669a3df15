// Command age-plugin-keygrove lets the age program encrypt to a Keygrove group, and
// decrypt as one of its members.
package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"

	"filippo.io/age/plugin"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/interop/agefile"
)

const (
	pluginName  = agefile.StanzaType
	programName = "age-plugin-" + pluginName
)

func main() { cli.Main(rootCommand()) }

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   programName,
		Short: "Let age encrypt to a Keygrove group, and decrypt as a member",
		Long: `Let age encrypt to a Keygrove group, and decrypt as a member.

age starts this program by itself if it is on the PATH. Only a member can encrypt. The
plugin takes its settings from the age identity, and otherwise from the variables that
keygrove reads, such as KEYGROVE_MEMBER and KEYGROVE_IDENTITY. Paths in them must be absolute.`,
		Example: `  age-plugin-keygrove identity --group team --member alice --identity alice.key >alice.age-identity
  age --encrypt --identity alice.age-identity --output plan.age plan.txt
  age --decrypt --identity alice.age-identity plan.age`,
	}
	protocol := root.Flags().String("age-plugin", "", "the `PROTOCOL` that age asks for: recipient-v1 or identity-v1")
	root.RunE = func(cmd *cobra.Command, _ []string) error {
		if *protocol == "" {
			return cmd.Help()
		}
		return serve(cmd, *protocol)
	}
	root.AddCommand(identityCommand(), recipientCommand())
	return root
}

func recipientCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "recipient --group NAME",
		Short:   "Print the age recipient that names a group",
		Example: `  age --recipient "$(age-plugin-keygrove recipient --group team)" --output plan.age plan.txt`,
	}
	group := cmd.Flags().StringP("group", "g", "", "the group's `NAME`")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := events.CheckGroup(*group); err != nil {
			return cli.Usagef("--group: %w", err)
		}
		_, err := fmt.Fprintln(cmd.OutOrStdout(), plugin.EncodeRecipient(pluginName, []byte(*group)))
		return err
	}
	return cmd
}

func identityCommand() *cobra.Command {
	var s settings
	cmd := &cobra.Command{
		Use:   "identity --group NAME --member NAME --identity FILE",
		Short: "Print an age identity that acts as a member",
		Long: `Print an age identity that acts as a member, after checking that it is one.

The identity records the flags and variables that this command was given. It holds the
paths of files and not their content, so it is a secret only with --password, --token,
or a password in --server.`,
		Example: "  age-plugin-keygrove identity --group team --member alice --identity alice.key >alice.age-identity",
	}
	s.addFlags(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := s.asMember(cmd.Context(), func(*agefile.Group) error { return nil }); err != nil {
			return err
		}
		recorded, failure := map[string]string{}, error(nil)
		cmd.Flags().Visit(func(f *pflag.Flag) {
			var err error
			if recorded[f.Name] = f.Value.String(); isPath(f) {
				recorded[f.Name], err = filepath.Abs(f.Value.String())
			}
			failure = errors.Join(failure, err)
		})
		data, err := json.Marshal(recorded)
		if err := cmp.Or(failure, err); err != nil {
			return err
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "# Keygrove member %q of group %s\n# recipient: %s\n%s\n",
			s.name, s.group, plugin.EncodeRecipient(pluginName, []byte(s.group)), plugin.EncodeIdentity(pluginName, data))
		return err
	}
	return cmd
}
