// Command replayer audits a Keygrove log, and compares placement algorithms on
// recorded or generated traffic. It never writes to the log.
package main

import (
	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/cli"
)

func main() { cli.Main(rootCommand()) }

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "replayer",
		Short: "Audit a Keygrove log, and compare algorithms on its traffic",
		Long: `Audit a Keygrove log, and compare algorithms on its traffic.

The replayer reads a live server, an exported archive or a trace file. It never
writes to the log.

Exit codes: 0 done, 1 failed, 2 wrong usage, 3 the log failed verification.`,
	}
	root.AddCommand(verifyCommand(), stateCommand(), historyCommand(), logCommand(), groupsCommand(), reviewCommand(), costsCommand(),
		exportCommand(), compareCommand(), simulateCommand())
	return root
}
