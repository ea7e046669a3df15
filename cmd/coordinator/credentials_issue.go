package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/access/bundle"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
)

type issueFlags struct {
	users             *usersFile
	user              access.User
	app               access.App
	keyFile, bundleTo string
}

func issueCredentialsCommand(users *usersFile) *cobra.Command {
	f := issueFlags{users: users}
	cmd := &cobra.Command{
		Use:   "issue NAME --role ROLE",
		Short: "Add a user, and write its nkey file or bundle",
		Long: `Add a user, and write its nkey file. Keygrove's commands and the nats CLI
take that file as --nkey. With --out-bundle, write instead one file that also has
the servers, the trusted key and the namespace, for --bundle.

Clients, each limited to --namespace:
  publisher    changes the membership of its groups
  member       follows the keys of its groups
  service      the same, and adds and removes its own replicas, named NAME/...
  auditor      reads the whole log, and writes nothing

Without limits, and mainly for a cluster:
  coordinator  runs "coordinator serve --server"
  operator     runs every command, and backs up streams
  system       administers the NATS servers

Users with the same --app share subjects and JetStream streams of their own.`,
		Example: `  coordinator credentials issue hr-sync --role publisher --group staff,contractors
  coordinator credentials issue alice --role member --group staff --out alice.nk
  coordinator credentials issue billing --role service --group orders --app orders --out-bundle billing.json
  coordinator credentials issue ops --role operator --users users.conf`,
		Args: oneArgument("NAME"),
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0]) },
	}
	var roles []string
	for _, role := range access.Roles() {
		roles = append(roles, string(role))
	}
	flags := cmd.Flags()
	flags.StringVar((*string)(&f.user.Role), "role", "", "`ROLE`: "+strings.Join(roles, ", "))
	flags.StringSliceVarP(&f.user.Groups, "group", "g", nil, "a publisher's, member's or service's `GROUPS`, with commas between; '*' for all")
	flags.StringVar(&f.app.Name, "app", "", "`NAME` of an application whose subjects and streams the user shares")
	flags.StringSliceVar(&f.app.Subjects, "app-subjects", nil, "the application's `SUBJECTS`, with commas between; by default all that start with its name and a dot")
	flags.Var((*sizeFlag)(&f.app.Store), "app-store", "limit on the application's streams, in units of 1024; 0 is 1GiB")
	flags.StringVar(&f.keyFile, "out", "", "the nkey `FILE` to make; by default NAME.nk")
	flags.StringVar(&f.bundleTo, "out-bundle", "", "the bundle `FILE` to make, in place of an nkey file; - for standard output")
	users.AddBundleFlags(flags)
	cmd.MarkFlagsMutuallyExclusive("out", "out-bundle")
	cobra.CheckErr(cmd.MarkFlagRequired("role"))
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("role", cobra.FixedCompletions(roles, cobra.ShellCompDirectiveNoFileComp)))
	return cmd
}

func (f *issueFlags) run(cmd *cobra.Command, name string) error {
	user, users := f.user, f.users
	if user.Name = name; user.Role.IsClient() {
		user.Namespace = users.Namespace()
	}
	if f.app.Name != "" {
		if user.App = &f.app; len(f.app.Subjects) == 0 {
			f.app.Subjects = []string{f.app.Name + ".>"}
		}
	} else if len(f.app.Subjects) > 0 || f.app.Store != 0 {
		return cli.Usagef("--app-subjects and --app-store need --app")
	}
	if err := user.Check(); err != nil {
		return cli.Usagef("%w", err)
	}
	issued := fmt.Sprintf("Issued %s credentials to %s", user.Role, name)
	if f.bundleTo != "" {
		return f.issueBundle(cmd, user, issued)
	}
	keyFile := cmp.Or(f.keyFile, name+".nk")
	if err := users.makeDir(); err != nil {
		return err
	}
	if _, err := users.registry().Issue(cmd.Context(), user, keyFile); err != nil {
		return err
	}
	return users.report(cmd, issued+": use --nkey "+text.Printable(keyFile))
}

func (f *issueFlags) issueBundle(cmd *cobra.Command, user access.User, issued string) error {
	if f.users.path != "" && !f.users.External() {
		return cli.Usagef("a cluster's bundle needs its servers: give --server")
	}
	b, err := f.users.NewBundle()
	if err != nil {
		return err
	}
	if err := f.users.makeDir(); err != nil {
		return err
	}
	issued += ", for " + b.Addresses()
	save := func(b bundle.Bundle) error { return b.Create(f.bundleTo) }
	if stdout := cmd.OutOrStdout(); f.bundleTo == "-" {
		save = func(b bundle.Bundle) error { return b.Encode(stdout) }
		cmd.SetOut(cmd.ErrOrStderr())
	} else {
		issued += ": use --bundle " + f.bundleTo
	}
	if _, err := f.users.registry().IssueBundle(cmd.Context(), user, b, save); err != nil {
		return err
	}
	return f.users.report(cmd, text.Printable(issued))
}

// makeDir makes the data directory, if that is where the users file is.
func (f *usersFile) makeDir() error {
	if f.path != "" {
		return nil
	}
	return f.MakeDir()
}

func bundleCommand() *cobra.Command {
	var (
		conn      cli.Connection
		name, out string
	)
	cmd := &cobra.Command{
		Use:   "bundle --out FILE",
		Short: "Put existing credentials into one file, with the servers and the trusted key",
		Long: `Put existing credentials into one file, with the servers, the trusted key and the
namespace. The file holds what the connection flags say, and the contents of the
files that they name. Give --bundle to make a changed copy of another bundle.`,
		Example: `  coordinator credentials bundle --server tls://nats.example.com --creds billing.creds --name billing --out billing.json
  coordinator credentials bundle --bundle billing.json --trust coordinator.pub --out renewed.json`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			b, err := conn.NewBundle()
			if err != nil {
				return err
			}
			b.Name = cmp.Or(name, b.Name)
			if err := b.Create(out); err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), text.Printable(fmt.Sprintf("Wrote a bundle for %s: use --bundle %s", b.Addresses(), out)))
			return err
		},
	}
	conn.AddFlags(cmd.Flags())
	cmd.Flags().StringVar(&name, "name", "", "the credentials' `NAME`, by which a service enrols")
	cmd.Flags().StringVar(&out, "out", "", "the `FILE` to make")
	cobra.CheckErr(cmd.MarkFlagRequired("out"))
	return cmd
}
