package connect

import (
	"cmp"
	"errors"
	"os"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/access/bundle"
	"github.com/keygrove/keygrove/trust"
)

// A Client is a connection, with what members and publishers need to know about the
// deployment at its other end.
type Client struct {
	Conn *nats.Conn
	// JetStream is on Conn, for the application's own streams.
	JetStream jetstream.JetStream
	// TrustSet follows the file, so a renewed bundle's keys apply without a restart.
	TrustSet  trust.Set
	Namespace events.Namespace
	// Name is that of the credentials, and so of the service that they may enrol.
	// It is empty if the bundle has none.
	Name string
}

// Open connects as a bundle says: a file from "coordinator credentials issue --out-bundle".
// An empty path means $KEYGROVE_BUNDLE. The connection behaves as one from [Dial] does.
func Open(path string, extra ...nats.Option) (*Client, error) {
	if path = cmp.Or(path, os.Getenv("KEYGROVE_BUNDLE")); path == "" {
		return nil, errors.New("no bundle: set KEYGROVE_BUNDLE to a file from 'coordinator credentials issue --out-bundle'")
	}
	b, err := bundle.Load(path)
	if err != nil {
		return nil, err
	}
	keys, err := trust.LoadSet(path)
	if err != nil {
		return nil, err
	}
	js, err := DialJetStream(Options{Bundle: path}, extra...)
	if err != nil {
		return nil, err
	}
	return &Client{Conn: js.Conn(), JetStream: js, TrustSet: keys, Namespace: b.Namespace, Name: b.Name}, nil
}

// Close closes the connection. Close its members first, so that replicas can leave.
func (c *Client) Close() { c.Conn.Close() }

// withBundle fills in the server and domain from the bundle, and returns its other settings.
func (o Options) withBundle() (Options, []nats.Option, error) {
	if o.Context != "" {
		return o, nil, errors.New("give a bundle or a context, not both")
	}
	b, err := bundle.Load(o.Bundle)
	if err != nil {
		return o, nil, err
	}
	o.Server, o.JSDomain = cmp.Or(o.Server, b.ServerList()), cmp.Or(o.JSDomain, b.JSDomain)
	options, err := b.Options()
	return o, options, err
}
