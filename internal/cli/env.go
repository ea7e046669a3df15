package cli

import (
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// envAnnotation lists a flag's environment variables. The first that is set wins.
const envAnnotation = "keygrove_env"

// bindEnvironment gives each flag of cmd, and of all below it, its variable.
func bindEnvironment(cmd *cobra.Command) {
	cmd.Flags().VisitAll(bindFlag)
	cmd.PersistentFlags().VisitAll(bindFlag)
	for _, sub := range cmd.Commands() {
		bindEnvironment(sub)
	}
}

func bindFlag(f *pflag.Flag) {
	own := "KEYGROVE_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
	others := f.Annotations[envAnnotation]
	if len(others) > 0 && others[0] == own {
		return // commands can share a flag
	}
	names := append([]string{own}, others...)
	setVariables(f, names...)
	f.Usage += " ($" + strings.Join(names, ", $") + ")"
}

func setVariables(f *pflag.Flag, names ...string) {
	if f.Annotations == nil {
		f.Annotations = map[string][]string{}
	}
	f.Annotations[envAnnotation] = names
}

// readEnvironment sets the flags that the command line left out.
func readEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(f *pflag.Flag) {
		for _, name := range f.Annotations[envAnnotation] {
			if value := os.Getenv(name); value != "" && !f.Changed && err == nil {
				if bad := flags.Set(f.Name, value); bad != nil {
					err = Usagef("$%s: %w", name, bad)
				}
				f.Annotations[sourceAnnotation] = []string{name}
			}
		}
	})
	return err
}

// quietFlags say where a deployment is and who is acting, and are meant to stay set in
// the environment. Any other flag that comes from there is reported, since a forgotten
// variable would change each later command unnoticed.
var quietFlags = []string{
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
// the quietFlags. It leaves out the values, which could be secret.
func FromEnvironment(cmd *cobra.Command) (notices []string) {
	cmd.Flags().Visit(func(f *pflag.Flag) {
		source := f.Annotations[sourceAnnotation]
		unchanged := f.Value.Type() == "bool" && f.Value.String() == f.DefValue
		if len(source) > 0 && !unchanged && !slices.Contains(quietFlags, f.Name) {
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
