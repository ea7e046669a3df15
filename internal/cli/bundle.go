package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/spf13/pflag"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/access/bundle"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// bundleFlag reads its file when it is set, since the namespace depends on it.
type bundleFlag struct {
	path    string
	content bundle.Bundle
}

func (b *bundleFlag) String() string { return b.path }
func (b *bundleFlag) Type() string   { return "FILE" }

func (b *bundleFlag) Set(path string) (err error) {
	if *b = (bundleFlag{path: path}); path != "" {
		b.content, err = bundle.Load(path)
	}
	return err
}

// HasBundle reports whether --bundle was given.
func (c *Connection) HasBundle() bool { return c.bundle.path != "" }

// Namespace returns the namespace, which is valid: that of --namespace, or else the bundle's.
func (c *Connection) Namespace() events.Namespace {
	if c.HasBundle() && !c.namespaceFlag.Changed {
		return events.Namespace(c.bundle.content.Namespace.String())
	}
	return c.Deployment.Namespace()
}

// AddBundleFlags registers just what [Connection.NewBundle] needs beside new credentials.
func (c *Connection) AddBundleFlags(flags *pflag.FlagSet) {
	flags.StringVarP(&c.options.Server, "server", "s", "", "the server `URL`s to put in a bundle; by default the one that runs on --data")
	flags.StringVar(&c.options.TLSCA, "tlsca", "", "`FILE` of TLS certificate authorities to put in a bundle")
	flags.StringVar(&c.trust, "trust", "", "`FILE` with the coordinator's public key to put in a bundle; by default coordinator.pub in --data")
	setVariables(flags.Lookup("server"), "NATS_URL")
	setVariables(flags.Lookup("tlsca"), "NATS_CA")
}

// NewBundle makes a bundle from the flags and the files that they name. They override what
// --bundle holds.
func (c *Connection) NewBundle() (b bundle.Bundle, err error) {
	o := c.options
	if o.Context != "" {
		return b, Usagef("a context cannot go into a bundle: give its --server and credentials as flags")
	}
	// read replaces a field with the text of a file, if one is named.
	read := func(field *string, path string) {
		if path != "" && err == nil {
			var text []byte
			text, err = secretfile.ReadText(path)
			*field = string(text)
		}
	}
	b = c.bundle.content
	servers := cmp.Or(o.Server, b.ServerList())
	if servers == "" {
		if read(&servers, datadir.Dir(c.Dir()).ServerURL()); errors.Is(err, fs.ErrNotExist) {
			return b, Usagef("no server is running on %s: give the bundle's with --server", c.Dir())
		}
	}
	b.Servers, b.Namespace = strings.Fields(strings.ReplaceAll(servers, ",", " ")), c.Namespace()
	keys, trustErr := c.Trust()
	if trustErr != nil {
		return b, trustErr
	}
	b.Trust = string(keys.PEM())
	if cmp.Or(o.Creds, o.NKey, o.User, o.Password, o.Token) != "" {
		b.Creds, b.NKey, b.User, b.Password, b.Token = "", "", o.User, o.Password, o.Token
	}
	read(&b.Creds, o.Creds)
	read(&b.NKey, o.NKey)
	read(&b.TLSCA, o.TLSCA)
	read(&b.TLSCert, o.TLSCert)
	read(&b.TLSKey, o.TLSKey)
	b.TLSFirst = b.TLSFirst || o.TLSFirst
	b.JSDomain, b.InboxPrefix = cmp.Or(o.JSDomain, b.JSDomain), cmp.Or(o.InboxPrefix, b.InboxPrefix)
	if err = cmp.Or(err, b.Check()); err != nil {
		return b, fmt.Errorf("make the bundle: %w", err)
	}
	return b, nil
}
