// Command coordinator runs the Keygrove service, and manages its keyring and users.
package main

import (
	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/cli"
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
