package access

import (
	"errors"
	"fmt"

	"github.com/nats-io/nats-server/v2/server"
)

// setUp builds what [serverConfig] would have written for the user.
func (g *Gate) setUp(u User) (*server.User, error) {
	switch u.Role {
	case Coordinator, Operator:
		return &server.User{Account: g.streams}, nil
	case System:
		return &server.User{Account: g.server.SystemAccount()}, nil
	}
	// Number the accounts, since one cannot be removed and a user's name can be issued again.
	g.accounts++
	account, err := g.server.RegisterAccount(fmt.Sprintf("%s-%d", u.account(), g.accounts))
	if err != nil {
		return nil, err
	}
	if u.App != nil {
		app, _ := g.server.LookupOrRegisterAccount(appAccount(u.App.Name))
		g.limitApp(app, g.appStores[u.App.Name])
		deliveries := u.App.deliveries(account.Name)
		if err := g.link(app, deliveries, deliveries, []mapping{inbound}); err != nil {
			return nil, err
		}
	}
	r := u.rights()
	if err := g.link(account, u.exports(), r.imports, r.mappings); err != nil {
		return nil, err
	}

	return &server.User{Account: account, Permissions: &server.Permissions{
		Publish:   &server.SubjectPermission{Allow: r.publish},
		Subscribe: &server.SubjectPermission{Allow: r.subscribe},
	}}, nil
}

// limitApp sets an application's limits, and the first time loads its streams. If the
// limits do not fit in the server's, its users still get their keys.
func (g *Gate) limitApp(app *server.Account, store int64) {
	const unlimited = -1
	limits := map[string]server.JetStreamAccountLimits{"": {
		MaxStore: store, MaxMemory: appMemory,
		MaxStreams: unlimited, MaxConsumers: unlimited, MaxAckPending: unlimited,
		MemoryMaxStreamBytes: unlimited, StoreMaxStreamBytes: unlimited,
	}}
	var err error
	if app.JetStreamEnabled() {
		err = app.UpdateJetStreamLimits(limits)
	} else {
		err = app.EnableJetStream(limits, nil)
	}
	if err != nil {
		g.server.Errorf("Cannot give %s its JetStream storage: %v: every application's --app-store must fit in --max-store and the free space", app.Name, err)
	}
}

// link gives an account its imports and mappings, and other accounts the exports for them.
func (g *Gate) link(account *server.Account, exports, imports []grant, mappings []mapping) (err error) {
	for _, export := range exports {
		err = errors.Join(err, g.addExport(export))
	}
	for _, grant := range imports {
		err = errors.Join(err, g.addImport(account, grant))
	}
	for _, m := range mappings {
		err = errors.Join(err, account.AddMapping(m.from, m.to))
	}
	return err
}

func (g *Gate) addExport(export grant) error {
	account, err := g.server.LookupAccount(export.account)
	switch {
	case err != nil, g.exported[export]:
	case export.kind == listen:
		err = account.AddStreamExport(export.subject, nil)
	case export.kind == ask:
		err = account.AddServiceExport(export.subject, nil)
	case export.kind == askMany:
		err = account.AddServiceExportWithResponse(export.subject, server.Streamed, nil)
	}
	g.exported[export] = err == nil
	return err
}

func (g *Gate) addImport(account *server.Account, grant grant) error {
	exporter, err := g.server.LookupAccount(grant.account)
	if err != nil {
		return err
	}
	if grant.kind == listen {
		return account.AddStreamImport(exporter, grant.subject, "")
	}
	return account.AddServiceImport(exporter, grant.local, grant.subject)
}
