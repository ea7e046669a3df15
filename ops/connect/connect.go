// Package connect dials the NATS server of a Keygrove deployment. It takes
// credentials as the nats CLI does, and needs none beside a default
// "coordinator serve" on the same machine. [Open] takes everything from one file.
package connect

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/synadia-io/orbit.go/natscontext"
)

// Options say where a server is and how to get in. The zero value reaches the
// embedded server that runs on [DefaultDataDir], as its operator.
type Options struct {
	// Server is one URL, or several with commas between.
	Server string
	// Context is the name of a nats CLI context, or the absolute path of its
	// file. The other fields override what it says.
	Context string
	// Bundle is a file with servers and credentials, as [Open] takes. It cannot be
	// given with Context. The other fields override what it says.
	Bundle string
	// DataDir is where to look for an embedded server, if not [DefaultDataDir].
	// Its operator's key is used only for that server, and only when no other
	// credentials are given.
	DataDir string

	Creds    string // file with a user's JWT and seed
	NKey     string // file with an nkey seed
	User     string // without a password it is a token, as in the nats CLI
	Password string
	Token    string

	TLSCert  string // file with a client certificate
	TLSKey   string // file with that certificate's key
	TLSCA    string // file with the authorities to trust, if not the system's
	TLSFirst bool   // start TLS before the server's greeting

	// Timeout bounds connecting and JetStream requests. Zero means 5 seconds.
	Timeout time.Duration
	// JSDomain is the JetStream domain, if the streams are in another one.
	JSDomain string
	// InboxPrefix starts reply subjects. With an nkey the default is "_INBOX."
	// and its public key, so that a server can keep users' replies apart.
	InboxPrefix string
}

// DefaultDataDir returns $KEYGROVE_DATA, else $XDG_STATE_HOME/keygrove, else
// ~/.local/state/keygrove. Without a home, it starts from the working directory.
func DefaultDataDir() string {
	if dir := os.Getenv("KEYGROVE_DATA"); dir != "" {
		return dir
	}
	if state := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(state) {
		return filepath.Join(state, "keygrove")
	}
	home, _ := os.UserHomeDir()
	return filepath.Join(home, ".local", "state", "keygrove")
}

// Dial connects, or fails at once. From then on the connection comes back by
// itself after any outage, and gives up only if its credentials are refused.
// Extra options are applied last.
//
// A server does not answer a request that it forbids. After a time-out, check
// [nats.Conn.LastError] for [nats.ErrPermissionViolation].
func Dial(o Options, extra ...nats.Option) (*nats.Conn, error) {
	nc, _, err := o.dial(extra)
	return nc, err
}

// DialJetStream is [Dial] for users of JetStream, in the domain that the options
// or their context name. Close the result's Conn when done.
func DialJetStream(o Options, extra ...nats.Option) (jetstream.JetStream, error) {
	nc, context, err := o.dial(extra)
	if err != nil {
		return nil, err
	}
	var js jetstream.JetStream
	timeout := jetstream.WithDefaultTimeout(nc.Opts.Timeout)
	switch domain := context.JSDomain; {
	case domain != "":
		js, err = jetstream.NewWithDomain(nc, domain, timeout)
	case context.JSAPIPrefix != "":
		js, err = jetstream.NewWithAPIPrefix(nc, context.JSAPIPrefix, timeout)
	default:
		js, err = jetstream.New(nc, timeout)
	}
	if err != nil {
		nc.Close()
	}
	return js, err
}

func (o Options) dial(extra []nats.Option) (nc *nats.Conn, context natscontext.Settings, err error) {
	var bundled []nats.Option
	if o.Bundle != "" {
		if o, bundled, err = o.withBundle(); err != nil {
			return nil, context, err
		}
	} else if o.Context == "" {
		var operator []nats.Option
		if o.Server, operator, err = o.findLocal(); err != nil {
			return nil, context, err
		}
		extra = append(operator, extra...)
	}
	options, err := o.natsOptions()
	if err != nil {
		return nil, context, err
	}
	options = slices.Concat(bundled, options, extra, []nats.Option{ownInbox})
	if o.Context == "" {
		nc, err = nats.Connect(o.Server, options...)
	} else {
		nc, context, err = natscontext.Connect(o.Context, options...)
	}
	if err != nil {
		return nil, context, o.explain(err)
	}
	context.JSDomain = cmp.Or(o.JSDomain, context.JSDomain)
	return nc, context, nil
}

func (o Options) natsOptions() ([]nats.Option, error) {
	options := []nats.Option{
		nats.Name(filepath.Base(os.Args[0])),
		nats.Timeout(cmp.Or(o.Timeout, 5*time.Second)),
		nats.MaxReconnects(-1),
		nats.ReconnectWait(250 * time.Millisecond),
		nats.ReconnectJitter(time.Second, 2*time.Second),
		// A connection that stops answering is dropped within half a minute.
		nats.PingInterval(10 * time.Second),
		nats.PermissionErrOnSubscribe(true),
	}
	if o.Context != "" && o.Server != "" {
		options = append(options, func(n *nats.Options) error {
			n.Servers = o.servers()
			return nil
		})
	}
	if o.hasCredentials() {
		credentials, err := o.credentials()
		if err != nil {
			return nil, err
		}
		options = append(options, forgetCredentials, credentials)
	}
	if (o.TLSCert == "") != (o.TLSKey == "") {
		return nil, errors.New("a TLS client certificate and its key must be given together")
	}
	if o.TLSCert != "" {
		options = append(options, certificateFiles(o.TLSCert, o.TLSKey))
	}
	if o.TLSCA != "" {
		options = append(options, authoritiesFile(o.TLSCA))
	}
	if o.TLSFirst {
		options = append(options, nats.TLSHandshakeFirst())
	}
	if o.InboxPrefix != "" {
		options = append(options, nats.CustomInboxPrefix(o.InboxPrefix))
	}
	return options, nil
}

func (o Options) servers() []string {
	return strings.FieldsFunc(o.Server, func(r rune) bool { return r == ',' || r == ' ' })
}

func (o Options) hasCredentials() bool {
	return cmp.Or(o.Creds, o.NKey, o.User, o.Password, o.Token) != ""
}

// credentials picks one kind, in the nats CLI's order.
func (o Options) credentials() (nats.Option, error) {
	switch {
	case o.User != "" && o.Password != "":
		return nats.UserInfo(o.User, o.Password), nil
	case o.Password != "":
		return nil, errors.New("a password was given without a user")
	case o.User != "":
		return nats.Token(o.User), nil
	case o.Creds != "":
		return credsFile(o.Creds), nil
	case o.NKey != "":
		return nkeyFile(o.NKey)
	default:
		return nats.Token(o.Token), nil
	}
}

// forgetCredentials drops what a context or a bundle has set.
func forgetCredentials(n *nats.Options) error {
	n.User, n.Password, n.Token, n.Nkey = "", "", "", ""
	n.UserJWT, n.SignatureCB = nil, nil
	return nil
}

func ownInbox(n *nats.Options) error {
	if n.InboxPrefix == "" && n.Nkey != "" {
		n.InboxPrefix = nats.InboxPrefix + n.Nkey
	}
	return nil
}
