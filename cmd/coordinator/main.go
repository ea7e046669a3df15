// Command coordinator runs the Keygrove service, and manages its keyring and users.
package main

import (
	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/demo"
)

func main() { cli.Main(rootCommand()) }

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "coordinator",
		Short: "Run the Keygrove group key service",
		Long: `Run the Keygrove group key service.

Start with "coordinator demo" to see it work, and "coordinator serve" to use it.

Exit codes: 0 done, 1 failed, 2 wrong usage, 3 the log failed verification.`,
	}
	root.AddCommand(demoCommand(), serveCommand(), masterCommand(), signingKeyCommand(), keyringCommand(), credentialsCommand())
	root.AddCommand(backupCommand(), restoreCommand(), recoverCommand())
	return root
}

func demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Show the whole service at work, on a temporary store",
		Long: `Show the whole service at work, on a temporary store.

Generated members come and go. A current member reads a message, which a removed one
and a latecomer cannot. Then the log is verified, and algorithms are compared on it.`,
		RunE: func(cmd *cobra.Command, _ []string) error { return demo.Run(cmd.Context(), cmd.OutOrStdout()) },
	}
}
