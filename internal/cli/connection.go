package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/spf13/pflag"

	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/ops/connect"
	"github.com/keygrove/keygrove/trust"
)

// Connection is the flags that say where a deployment is and how to log in.
type Connection struct {
	Deployment
	options connect.Options
	trust   string
	serving bool

	bundle        bundleFlag
	namespaceFlag *pflag.Flag
}

// AddFlags registers a client's flags.
func (c *Connection) AddFlags(flags *pflag.FlagSet) {
	c.addFlags(flags, "NATS server `URL`s, with commas between; by default the one that runs on --data")
	flags.StringVar(&c.trust, "trust", "", "`FILE` with the coordinator's public key; by default coordinator.pub in --data")
}

// AddServeFlags registers a coordinator's flags: a client's, without --trust.
func (c *Connection) AddServeFlags(flags *pflag.FlagSet) {
	c.serving = true
	c.addFlags(flags, "NATS server `URL`s, with commas between; by default an embedded server is started")
}

func (c *Connection) addFlags(flags *pflag.FlagSet, serverUsage string) {
	c.Deployment.AddFlags(flags)
	c.namespaceFlag = flags.Lookup("namespace")
	flags.Var(&c.bundle, "bundle", "`FILE` with servers, credentials, trusted key and namespace, as 'coordinator credentials' writes; other flags override it")
	flags.StringVarP(&c.options.Server, "server", "s", "", serverUsage)
	flags.StringVar(&c.options.Context, "context", "", "`NAME` of a nats CLI context")
	flags.StringVar(&c.options.Creds, "creds", "", "NATS credentials `FILE`")
	flags.StringVar(&c.options.NKey, "nkey", "", "NATS nkey `FILE`, as 'coordinator credentials issue' writes")
	flags.StringVar(&c.options.User, "user", "", "NATS user `NAME`")
	flags.StringVar(&c.options.Password, "password", "", "NATS `PASSWORD`")
	flags.StringVar(&c.options.Token, "token", "", "NATS `TOKEN`")
	flags.StringVar(&c.options.TLSCert, "tlscert", "", "TLS client certificate `FILE`")
	flags.StringVar(&c.options.TLSKey, "tlskey", "", "TLS client key `FILE`")
	flags.StringVar(&c.options.TLSCA, "tlsca", "", "`FILE` of TLS certificate authorities to trust")
	flags.BoolVar(&c.options.TLSFirst, "tlsfirst", false, "start TLS before the server's greeting")
	flags.DurationVar(&c.options.Timeout, "timeout", 5*time.Second, "how long to wait for an answer")
	flags.StringVar(&c.options.JSDomain, "js-domain", "", "JetStream `DOMAIN`")
	flags.StringVar(&c.options.InboxPrefix, "inbox-prefix", "", "`PREFIX` of reply subjects")
	for flag, variable := range map[string]string{ //nolint:gosec // These are the names of variables.
		"server": "NATS_URL", "context": "NATS_CONTEXT", "creds": "NATS_CREDS", "nkey": "NATS_NKEY",
		"user": "NATS_USER", "password": "NATS_PASSWORD", "token": "NATS_TOKEN",
		"tlscert": "NATS_CERT", "tlskey": "NATS_KEY", "tlsca": "NATS_CA", "timeout": "NATS_TIMEOUT",
	} {
		setVariables(flags.Lookup(flag), variable)
	}
}

// External reports whether a server, a context or a bundle was given.
func (c *Connection) External() bool {
	return c.options.Server != "" || c.options.Context != "" || c.HasBundle()
}

// Anonymous reports whether no credentials were given. The client is then the local
// operator, or uses a server that needs none.
func (c *Connection) Anonymous() bool {
	o := c.options
	return cmp.Or(c.bundle.path, o.Context, o.Creds, o.NKey, o.User, o.Token, o.TLSCert) == "" && !strings.Contains(o.Server, "@")
}

// Timeout returns how long to wait for an answer.
func (c *Connection) Timeout() time.Duration { return c.options.Timeout }

// TrustFile returns the path of the file or bundle with the coordinator's public key.
func (c *Connection) TrustFile() string {
	return cmp.Or(c.trust, c.bundle.path, datadir.Dir(c.Dir()).Trust())
}

// Trust returns the coordinator's public keys.
func (c *Connection) Trust() (trust.Set, error) {
	key, err := trust.LoadSet(c.TrustFile())
	if errors.Is(err, fs.ErrNotExist) && c.trust == "" {
		err = fmt.Errorf("%w\nno coordinator has served from there: run 'coordinator serve', or give --trust with a copy of its coordinator.pub", err)
	}
	return key, err
}

// Dial connects. Pass it the command's context: when the server denies a client
// something or drops it for good, the command is cancelled and fails with that
// cause, where it would otherwise time out. A coordinator is left running.
func (c *Connection) Dial(ctx context.Context, extra ...nats.Option) (*nats.Conn, error) {
	js, err := c.JetStream(ctx, extra...)
	if err != nil {
		return nil, err
	}
	return js.Conn(), nil
}

// JetStream is [Connection.Dial] for users of JetStream. Close its Conn when done.
func (c *Connection) JetStream(ctx context.Context, extra ...nats.Option) (jetstream.JetStream, error) {
	if c.Timeout() <= 0 {
		return nil, Usagef("--timeout must be more than zero")
	}
	options := c.options
	options.DataDir, options.Bundle = c.Dir(), c.bundle.path
	running, ok := ctx.Value(invocationKey{}).(*invocation)
	if c.serving || !ok {
		return connect.DialJetStream(options, extra...)
	}
	js, err := connect.DialJetStream(options, append(running.abortOnDenial(), extra...)...)
	if err == nil {
		running.track(js.Conn())
	}
	return js, err
}
