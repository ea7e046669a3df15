// Command keygrove changes who is in a group, and encrypts and decrypts as a member.
package main

import (
	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/cli"
)

func main() { cli.Main(rootCommand()) }

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "keygrove",
		Short: "Change who is in a group, and encrypt for today's members",
		Long: `Change who is in a group, and encrypt for today's members.

Beside a default "coordinator serve" on the same machine, no command needs a flag to
connect. Elsewhere give --server, --trust and credentials.

Exit codes: 0 done, 1 failed or rejected, 2 wrong usage. See also --detailed-exit-code.`,
	}
	addGroup(root, "Changing a group:",
		joinCommand(), leaveCommand(), refreshCommand(), reweighCommand(), rotateCommand(), configureCommand(),
		importCommand(), syncCommand(), statusCommand())
	addGroup(root, "As a member:", keygenCommand(), encryptCommand(), decryptCommand(), rewrapCommand(), watchCommand(), agentCommand())
	addDetailedExitCodes(root)
	return root
}

func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = title
		root.AddCommand(cmd)
	}
}
