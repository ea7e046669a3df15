package cli

import (
	"fmt"
	"path/filepath"

	"github.com/spf13/pflag"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/ops/connect"
)

// Deployment is the flags --data and --namespace, for commands that do not dial.
type Deployment struct {
	dir       string
	namespace namespaceFlag
}

// AddFlags registers the flags.
func (d *Deployment) AddFlags(flags *pflag.FlagSet) {
	d.namespace = namespaceFlag(events.DefaultNamespace)
	flags.StringVar(&d.dir, "data", "", "the coordinator's data `DIR`; by default ~/.local/state/keygrove")
	flags.Var(&d.namespace, "namespace", "prefix of the deployment's subjects and streams")
}

// Dir returns the data directory.
func (d *Deployment) Dir() string {
	if d.dir != "" {
		return d.dir
	}
	return connect.DefaultDataDir()
}

// MakeDir makes the data directory if it is missing. Without a home directory the default
// depends on the working directory, so it is taken only if a deployment is there already.
func (d *Deployment) MakeDir() error {
	if d.dir == "" && !filepath.IsAbs(d.Dir()) && !datadir.Dir(d.Dir()).HasDeployment() {
		return Usagef("there is no home directory to keep the deployment in ($HOME): give --data DIR")
	}
	if err := secretfile.MkdirAll(d.Dir()); err != nil {
		return fmt.Errorf("make the data directory, or give another as --data: %w", err)
	}
	return nil
}

// Namespace returns the namespace, which is valid.
func (d *Deployment) Namespace() events.Namespace { return events.Namespace(d.namespace) }

type namespaceFlag events.Namespace

func (n *namespaceFlag) String() string { return string(*n) }
func (n *namespaceFlag) Type() string   { return "NAME" }

func (n *namespaceFlag) Set(s string) error {
	*n = namespaceFlag(events.Namespace(s).String())
	return events.Namespace(s).Check()
}
