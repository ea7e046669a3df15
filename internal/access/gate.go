package access

import (
	"encoding/base64"
	"errors"
	"math"
	"reflect"
	"sync"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nkeys"
)

// A Gate authenticates the clients of a server in this process. It changes users
// without reloading the server: a reload interrupts every import, and crashes
// nats-server 2.15.3 if a client subscribes to one at that moment.
type Gate struct {
	server  *server.Server
	streams *server.Account
	open    bool

	mu        sync.Mutex
	users     map[string]*listedUser // by public key
	appStores map[string]int64
	exported  map[grant]bool
	accounts  int
}

type listedUser struct {
	User
	login *server.User // nil until the user first connects
}

// NewServer returns a server that has yet to be started, and its gate, which
// knows no users. An open gate gives unknown clients the operator's rights.
func NewServer(options *server.Options, open bool) (*server.Server, *Gate, error) {
	if err := options.ProcessConfigString("accounts { " + StreamsAccount + " { jetstream: enabled } }"); err != nil {
		return nil, nil, err
	}
	g := &Gate{open: open, exported: map[grant]bool{}}
	options.CustomClientAuthentication, options.AlwaysEnableNonce = g, true
	var err error
	if g.server, err = server.NewServer(options); err != nil {
		return nil, nil, err
	}
	g.streams, err = g.server.LookupAccount(StreamsAccount)
	return g.server, g, err
}

// SetUsers replaces the list of users, and disconnects those who are not on it.
func (g *Gate) SetUsers(users []User) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	gone := g.users
	g.users = make(map[string]*listedUser, len(users))
	for _, u := range users {
		e := gone[u.NKey]
		if e != nil && reflect.DeepEqual(e.User, u) {
			delete(gone, u.NKey)
		} else {
			e = &listedUser{User: u}
		}
		g.users[u.NKey] = e
	}
	var err error
	g.appStores = appStores(users)
	for name, store := range g.appStores {
		if app, err := g.server.LookupAccount(appAccount(name)); err == nil { // otherwise none of its users has connected yet
			g.limitApp(app, store)
		}
	}
	for _, e := range gone {
		if e.login != nil {
			err = errors.Join(err, g.disconnect(e.NKey))
		}
	}
	return err
}

func (g *Gate) disconnect(key string) error {
	list, err := g.server.Connz(&server.ConnzOptions{Username: true, User: key, Limit: math.MaxInt32})
	if err != nil {
		return err
	}
	for _, conn := range list.Conns {
		_ = g.server.DisconnectClientByID(conn.Cid) // fails only if it has just left
	}
	return nil
}

// Check implements [server.Authentication].
func (g *Gate) Check(c server.ClientAuthentication) bool {
	proven := holdsKey(c)
	// Held until the client is registered, so that a revocation cannot miss it.
	g.mu.Lock()
	defer g.mu.Unlock()
	e := g.users[c.GetOpts().Nkey]
	if e == nil || !proven {
		if g.open {
			c.RegisterUser(&server.User{Account: g.streams})
		}
		return g.open
	}
	if e.login == nil {
		login, err := g.setUp(e.User)
		if err != nil {
			g.server.Errorf("Cannot set up the account of %s: %v", e.Name, err)
			return false
		}
		e.login = login
	}
	c.RegisterUser(e.login)
	return true
}

// holdsKey reports whether the client signed this connection's nonce.
func holdsKey(c server.ClientAuthentication) bool {
	key, err := nkeys.FromPublicKey(c.GetOpts().Nkey)
	if err != nil || len(c.GetNonce()) == 0 {
		return false
	}
	// Clients differ in their encoding, and the stock server takes both.
	signature, err := base64.RawURLEncoding.DecodeString(c.GetOpts().Sig)
	if err != nil {
		signature, err = base64.StdEncoding.DecodeString(c.GetOpts().Sig)
	}
	return err == nil && key.Verify(c.GetNonce(), signature) == nil
}
