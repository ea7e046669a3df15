package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/cli"
)

func addExistingFlags(cmd *cobra.Command, e *access.Existing) {
	cmd.Flags().StringVar(&e.Streams, "keygrove-account", access.StreamsAccount, "the `ACCOUNT` that holds Keygrove's streams")
	cmd.Flags().BoolVar(&e.NSC, "nsc", false, "print nsc commands, for a server in operator mode")
}

func exportsCommand(users *usersFile) *cobra.Command {
	var existing access.Existing
	cmd := &cobra.Command{
		Use:   "exports",
		Short: "Print the exports that add Keygrove to a server with accounts of its own",
		Long: `Print the exports that add Keygrove to a server with accounts of its own. They go
in the account that holds Keygrove's streams, and serve every role in --namespace.`,
		Example: `  coordinator credentials exports > keygrove-exports.conf
  coordinator credentials exports --nsc | sh -e`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			printed, err := existing.Exports(users.Namespace())
			if err != nil {
				return cli.Usagef("%w", err)
			}
			_, err = fmt.Fprint(cmd.OutOrStdout(), printed)
			return err
		},
	}
	addExistingFlags(cmd, &existing)
	return cmd
}

func importsCommand(users *usersFile) *cobra.Command {
	var (
		existing      access.Existing
		account       string
		roles, groups []string
	)
	cmd := &cobra.Command{
		Use:   "imports NAME --role ROLES",
		Short: "Print the imports that give a role to an account of your own",
		Long: `Print the imports that give a role to an account of your own, and so to all of its
users. NAME is the publisher that the log records, and the service that may enrol.`,
		Example: `  coordinator credentials imports billing --role service --group orders > billing-imports.conf
  coordinator credentials imports hr --role publisher --group staff --nsc --account HR | sh -e`,
		Args: oneArgument("NAME"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if existing.NSC && account == "" {
				return cli.Usagef("--nsc needs --account, the account that imports")
			}
			var holders []access.User
			for _, role := range roles {
				u := access.User{Name: args[0], Role: access.Role(role), Groups: groups}
				if u.Role.IsClient() {
					u.Namespace = users.Namespace()
				}
				if u.Role == access.Auditor && len(roles) > 1 {
					u.Groups = nil // they are for the other roles
				}
				holders = append(holders, u)
			}
			printed, err := existing.Imports(account, holders)
			if err != nil {
				return cli.Usagef("%w", err)
			}
			_, err = fmt.Fprint(cmd.OutOrStdout(), printed)
			return err
		},
	}
	addExistingFlags(cmd, &existing)
	cmd.Flags().StringVar(&account, "account", "", "with --nsc, the `ACCOUNT` that imports")
	cmd.Flags().StringSliceVar(&roles, "role", nil, "`ROLES`, with commas between: publisher, member, service, auditor")
	cmd.Flags().StringSliceVarP(&groups, "group", "g", nil, "the `GROUPS`, with commas between; '*' for all")
	cobra.CheckErr(cmd.MarkFlagRequired("role"))
	return cmd
}
