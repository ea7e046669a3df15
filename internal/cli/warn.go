package cli

import (
	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/base/text"
)

// Warn prints each warning as a line on standard error, escaped for a terminal.
func Warn(cmd *cobra.Command, warnings ...string) {
	for _, warning := range warnings {
		cmd.PrintErrln("warning:", text.Printable(warning))
	}
}
