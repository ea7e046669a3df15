package cli

import (
	"os"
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
