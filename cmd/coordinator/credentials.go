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
	users.AddFlags(cmd.PersistentFlags())
	cmd.PersistentFlags().StringVar(&users.path, "users", "", "a cluster's users `FILE`; by default the embedded server's, in --data")
	cmd.AddCommand(issueCredentialsCommand(&users), listCredentialsCommand(&users), revokeCredentialsCommand(&users),
		rewriteCredentialsCommand(&users))
	return cmd
}

func issueCredentialsCommand(users *usersFile) *cobra.Command {
	var (
		user access.User
		out  string
	)
	cmd := &cobra.Command{
		Use:   "issue NAME --role ROLE",
		Short: "Let a new user in, and write its nkey file",
		Long: `Let a new user in, and write its nkey file. Keygrove's commands and the nats CLI
take that file as --nkey.

Clients, each held to --namespace:
  publisher    changes the membership of its groups
  member       follows the keys of its groups
  service      the same, and adds and removes its own replicas, named NAME/...
  auditor      reads the whole log, and writes nothing

Without limits, and mainly for a cluster:
  coordinator  runs "coordinator serve --server"
  operator     runs every command, and backs up streams
  system       administers the NATS servers`,
		Example: `  coordinator credentials issue hr-sync --role publisher --group staff,contractors
  coordinator credentials issue alice --role member --group staff --out alice.nk
  coordinator credentials issue billing --role service --group orders
  coordinator credentials issue ops --role operator --users users.conf`,
		Args: oneArgument("NAME"),
		RunE: func(cmd *cobra.Command, args []string) error {
			user.Name = args[0]
			if user.Role.IsClient() {
				user.Namespace = users.Namespace()
			}
			if err := user.Check(); err != nil {
				return cli.Usagef("%w", err)
			}
			if out == "" {
				out = user.Name + ".nk"
			}
			if users.path == "" {
				if err := users.MakeDir(); err != nil {
					return err
				}
			}
			if _, err := users.registry().Issue(cmd.Context(), user, out); err != nil {
				return err
			}
			return users.report(cmd, fmt.Sprintf("Issued %s credentials to %s: use --nkey %s", user.Role, user.Name, text.Printable(out)))
		},
	}
	var roles []string
	for _, role := range access.Roles() {
		roles = append(roles, string(role))
	}
	cmd.Flags().StringVar((*string)(&user.Role), "role", "", "`ROLE`: "+strings.Join(roles, ", "))
	cmd.Flags().StringSliceVarP(&user.Groups, "group", "g", nil, "a publisher's, member's or service's `GROUPS`, with commas between; '*' for all")
	cmd.Flags().StringVar(&out, "out", "", "the nkey `FILE` to make; by default NAME.nk")
	cobra.CheckErr(cmd.MarkFlagRequired("role"))
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("role", cobra.FixedCompletions(roles, cobra.ShellCompDirectiveNoFileComp)))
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
			table := text.NewTable("name", "role", "namespace", "groups", "issued")
			for _, u := range list {
				table.Add(text.String(u.Name), text.String(string(u.Role)), text.String(string(u.Namespace)),
					text.String(strings.Join(u.Groups, ",")), text.String(u.Issued.Format(time.RFC3339)))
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
		Short: "Shut a user out, and drop its connections",
		Long: `Shut a user out, and drop its connections.

This changes no group's key. To take a member out of a group, use "keygrove leave".`,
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

// usersFile is the flags that say whose users are meant.
type usersFile struct {
	cli.Deployment
	path string
}

func (f *usersFile) registry() access.Registry {
	if f.path != "" {
		return access.Registry(f.path)
	}
	return access.Registry(datadir.Dir(f.Dir()).Users())
}

// load does not let a mistyped path pass for an empty list.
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

// report says what was done, and what it still takes for that to hold.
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
