package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
)

func credentialsCommand() *cobra.Command {
	var users usersFile
	cmd := &cobra.Command{
		Use:   "credentials",
		Short: "Issue, list and revoke access to the NATS server",
		Long: `Issue, list and revoke access to the NATS server.

A running embedded server has applied a change by the time the command returns.
With --users, the commands keep a cluster's users file instead.`,
	}
	users.Deployment.AddFlags(cmd.PersistentFlags())
	cmd.PersistentFlags().StringVar(&users.path, "users", "", "a cluster's users `FILE`; by default the embedded server's, in --data")
	cmd.AddCommand(issueCredentialsCommand(&users), listCredentialsCommand(&users), revokeCredentialsCommand(&users),
		rewriteCredentialsCommand(&users), bundleCommand(), exportsCommand(&users), importsCommand(&users))
	return cmd
}

func listCredentialsCommand(users *usersFile) *cobra.Command {
	var format cli.Format
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the issued credentials",
		RunE: func(cmd *cobra.Command, _ []string) error {
			list, err := users.load()
			if err != nil {
				return err
			}
			table := text.NewTable("name", "role", "namespace", "groups", "issued", "app")
			for _, u := range list {
				var app string
				if u.App != nil {
					app = u.App.Name + ": " + strings.Join(u.App.Subjects, ",")
				}
				table.Add(text.String(u.Name), text.String(string(u.Role)), text.String(string(u.Namespace)),
					text.String(strings.Join(u.Groups, ",")), text.String(u.Issued.Format(time.RFC3339)), text.String(app))
			}
			return format.Write(cmd.OutOrStdout(), struct {
				Credentials []access.User `json:"credentials"`
			}{append([]access.User{}, list...)}, table)
		},
	}
	format.AddFlag(cmd)
	return cmd
}

func revokeCredentialsCommand(users *usersFile) *cobra.Command {
	return &cobra.Command{
		Use:   "revoke NAME",
		Short: "Revoke a user's credentials, and close its connections",
		Long: `Revoke a user's credentials, and close its connections.

This changes no group's key. To take a member out of a group, use "keygrove leave".
A service's replicas can no longer renew, and are removed after the replica timeout.`,
		Args: oneArgument("NAME"),
		ValidArgsFunction: func(*cobra.Command, []string, string) (names []string, _ cobra.ShellCompDirective) {
			list, _ := users.load()
			for _, u := range list {
				names = append(names, u.Name)
			}
			return names, cobra.ShellCompDirectiveNoFileComp
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if _, err := users.load(); err != nil {
				return err
			}
			if err := users.registry().Revoke(cmd.Context(), args[0]); err != nil {
				return err
			}
			return users.report(cmd, "Revoked the credentials of "+args[0])
		},
	}
}

func rewriteCredentialsCommand(users *usersFile) *cobra.Command {
	return &cobra.Command{
		Use:   "rewrite",
		Short: "Write a users file again, with this version's server configuration",
		Long: `Write a users file again, with this version's server configuration. Users keep
their keys. "issue" and "revoke" do this too, so upgrade every coordinator first.`,
		Example: "  coordinator credentials rewrite --users users.conf",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if _, err := users.load(); err != nil {
				return err
			}
			if err := users.registry().Rewrite(cmd.Context()); err != nil {
				return err
			}
			return users.report(cmd, "Rewrote "+text.Printable(string(users.registry())))
		},
	}
}

// usersFile holds the flags that select the users file.
type usersFile struct {
	cli.Connection // for bundles: these commands never dial
	path           string
}

func (f *usersFile) registry() access.Registry {
	if f.path != "" {
		return access.Registry(f.path)
	}
	return access.Registry(datadir.Dir(f.Dir()).Users())
}

// load fails for a missing path, so that a typing mistake does not show an empty list.
func (f *usersFile) load() ([]access.User, error) {
	given := f.path
	if given == "" {
		given = f.Dir()
	}
	if _, err := os.Stat(given); errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s does not exist: no credentials have been issued there", given)
	}
	users, _, err := access.Load(string(f.registry()))
	return users, err
}

// report says what was done, and any step that is left before it takes effect.
func (f *usersFile) report(cmd *cobra.Command, done string) error {
	fmt.Fprintln(cmd.OutOrStdout(), done)
	served, err := f.registry().Served()
	switch {
	case served || err != nil:
	case f.path != "":
		cmd.PrintErrf("Not yet in force: copy %s to every server, and reload each one twice.\n", text.Printable(f.path))
	default:
		cmd.PrintErrf("No embedded server is running on %s: this holds from its next start.\n", text.Printable(f.Dir()))
	}
	return err
}
