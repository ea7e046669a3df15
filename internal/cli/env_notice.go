package cli

import (
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// standingFlags say where a deployment is and who is acting, and are meant to stay set in
// the environment. Any other flag that comes from there is reported, since a forgotten
// variable would change each later command unseen.
var standingFlags = []string{
	"data", "namespace", "trust", "bundle", "keyring", "keyring-identity", "users",
	"server", "context", "creds", "nkey", "user", "password", "token",
	"tlscert", "tlskey", "tlsca", "tlsfirst", "timeout", "js-domain", "inbox-prefix",
	"group", "member", "identity", "actor", "format", "log-level", "log-format",
}

const (
	// sourceAnnotation names the variable that set a flag.
	sourceAnnotation = "keygrove_set_by"
	// LogsEnvironment is the annotation of a command whose standard error is a log.
	// Such a command reports [FromEnvironment] itself.
	LogsEnvironment = "keygrove_logs_environment"
)

// FromEnvironment returns a sentence for each flag that a variable has changed, other than
// the standing ones. It leaves out the values, which could be secret.
func FromEnvironment(cmd *cobra.Command) (notices []string) {
	cmd.Flags().Visit(func(f *pflag.Flag) {
		source := f.Annotations[sourceAnnotation]
		unchanged := f.Value.Type() == "bool" && f.Value.String() == f.DefValue
		if len(source) > 0 && !unchanged && !slices.Contains(standingFlags, f.Name) {
			notices = append(notices, "--"+f.Name+" is set by $"+source[0])
		}
	})
	return notices
}

func reportEnvironment(cmd *cobra.Command) {
	if _, logs := cmd.Annotations[LogsEnvironment]; !logs {
		for _, notice := range FromEnvironment(cmd) {
			cmd.PrintErrln("note:", notice)
		}
	}
}
