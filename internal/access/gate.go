package access

import (
	"encoding/base64"
	"errors"
	"fmt"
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

	mu       sync.Mutex
	users    map[string]*entrant // by public key
	exported map[string]bool
	accounts int
}

type entrant struct {
	User
	login *server.User // nil until the user first connects
}

// NewServer returns a server that has yet to be started, and its gate, which
// knows no users. An open gate gives strangers the operator's rights.
func NewServer(options *server.Options, open bool) (*server.Server, *Gate, error) {
	if err := options.ProcessConfigString("accounts { " + streamsAccount + " { jetstream: enabled } }"); err != nil {
		return nil, nil, err
	}
	g := &Gate{open: open, exported: map[string]bool{}}
	options.CustomClientAuthentication, options.AlwaysEnableNonce = g, true
	var err error
	if g.server, err = server.NewServer(options); err != nil {
		return nil, nil, err
	}
	g.streams, err = g.server.LookupAccount(streamsAccount)
	return g.server, g, err
}

// SetUsers replaces the list of users, and disconnects those who are not on it.
func (g *Gate) SetUsers(users []User) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	gone := g.users
	g.users = make(map[string]*entrant, len(users))
	for _, u := range users {
		e := gone[u.NKey]
		if e != nil && reflect.DeepEqual(e.User, u) {
			delete(gone, u.NKey)
		} else {
			e = &entrant{User: u}
		}
		g.users[u.NKey] = e
	}
	var err error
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
		login, err := g.admit(e.User)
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

// admit builds what [serverConfig] would have written for the user.
func (g *Gate) admit(u User) (*server.User, error) {
	switch u.Role {
	case Coordinator, Operator:
		return &server.User{Account: g.streams}, nil
	case System:
		return &server.User{Account: g.server.SystemAccount()}, nil
	}
	for _, offer := range u.exports() {
		if err := g.export(offer); err != nil {
			return nil, err
		}
	}
	// An account cannot be removed, and a name can be issued again.
	g.accounts++
	account, err := g.server.RegisterAccount(fmt.Sprintf("%s-%d", u.account(), g.accounts))
	if err != nil {
		return nil, err
	}
	for _, grant := range u.imports() {
		if err := g.connect(account, grant); err != nil {
			return nil, err
		}
	}
	publish, subscribe := u.permissions()
	return &server.User{Account: account, Permissions: &server.Permissions{
		Publish:   &server.SubjectPermission{Allow: publish},
		Subscribe: &server.SubjectPermission{Allow: subscribe},
	}}, nil
}

func (g *Gate) export(offer grant) (err error) {
	switch {
	case g.exported[offer.subject]:
	case offer.kind == listen:
		err = g.streams.AddStreamExport(offer.subject, nil)
	case offer.kind == ask:
		err = g.streams.AddServiceExport(offer.subject, nil)
	case offer.kind == askMany:
		err = g.streams.AddServiceExportWithResponse(offer.subject, server.Streamed, nil)
	}
	g.exported[offer.subject] = err == nil
	return err
}

func (g *Gate) connect(account *server.Account, to grant) error {
	if to.kind == listen {
		return account.AddStreamImport(g.streams, to.subject, "")
	}
	if to.mappedFrom != "" {
		if err := account.AddMapping(to.mappedFrom, to.local); err != nil {
			return err
		}
	}
	return account.AddServiceImport(g.streams, to.local, to.subject)
}
