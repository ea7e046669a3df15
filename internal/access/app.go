package access

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/keygrove/keygrove/events"
)

// An App gives a user an application's subjects and JetStream streams. All users whose
// App has the same name share them.
//
// They are in an account of their own, which has no users and imports nothing of
// Keygrove's. So no stream source, republish or consumer can lead from there to the log,
// and one user of an application cannot use another's role.
type App struct {
	Name string `json:"name"`
	// Subjects are those on which the user may publish and subscribe.
	Subjects []string `json:"subjects"`
	// Store bounds the application's file streams, in bytes, or is 0 for 1 GiB.
	// The largest among its users applies.
	Store int64 `json:"store,omitzero"`
}

// Applications share the server with the log, and must not be able to fill it.
const (
	defaultAppStore = 1 << 30
	appMemory       = 64 << 20
)

// The first token is literal, and is not one of NATS's own, which start with _ or $.
var validAppSubject = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]*(\.([A-Za-z0-9_-]+|\*))*(\.>)?$`)

const maxAppSubject = 200

func (a *App) check(role Role, ns events.Namespace) error {
	switch {
	case !role.hasGroups():
		return fmt.Errorf("the %s role cannot have an application: only a %s, %s or %s can", role, Publisher, Member, Service)
	case !validName.MatchString(a.Name):
		return fmt.Errorf("application %.80q is not %s", a.Name, nameRule)
	case len(a.Subjects) == 0:
		return errors.New("an application needs at least one subject")
	case a.Store < 0:
		return errors.New("the limit on an application's streams is negative")
	}
	for i, subject := range a.Subjects {
		if len(subject) > maxAppSubject || !validAppSubject.MatchString(subject) {
			return fmt.Errorf("subject %.80q is not like orders.new, orders.*.paid or orders.>: "+
				"up to %d letters, digits, _, - and wildcards, starting with a letter or digit", subject, maxAppSubject)
		}
		if first, _, _ := strings.Cut(subject, "."); first == ns.String() {
			return fmt.Errorf("subject %q is in Keygrove's namespace", subject)
		}
		for _, earlier := range a.Subjects[:i] {
			if server.SubjectsCollide(earlier, subject) {
				return fmt.Errorf("subjects %q and %q overlap, so messages would arrive twice", earlier, subject)
			}
		}
	}
	return nil
}

// appAccount names a directory of the store, so it can never change.
func appAccount(name string) string { return "app-" + name }

// A message on an application's subject passes three accounts, through service imports:
//
//	sender:       orders.new      is mapped to _OUT.orders.new, and imported to
//	application:  _IN.orders.new  is mapped to orders.new, stored, and imported to
//	each user:    _IN.orders.new  is mapped to orders.new, and delivered
//
// A server maps a subject once in each account, so the prefixes keep a message from
// looping. A stream import cannot do the last step: it skips what came by a service import.
const (
	outPrefix = "_OUT."
	inPrefix  = "_IN."
)

// inbound is a mapping of an application's account, and of its users' accounts.
var inbound = mapping{from: inPrefix + ">", to: ">"}

// grants is what a user imports from the application. A nil App has none.
func (a *App) grants() (all []grant) {
	if a == nil {
		return nil
	}
	send := func(kind grantKind, subject, exported string) {
		all = append(all, grant{kind: kind, account: appAccount(a.Name), subject: exported, local: outPrefix + subject, mappedFrom: subject})
	}
	for _, subject := range a.Subjects {
		send(ask, subject, inPrefix+subject)
	}
	send(askMany, "$JS.API.>", "$JS.API.>")
	// Acknowledgements, flow control, buckets and object stores.
	for _, subject := range []string{"$JS.ACK.>", "$JS.FC.>", "$KV.>", "$O.>"} {
		send(ask, subject, subject)
	}
	// Push consumers, and so watchers of buckets, deliver to an inbox.
	return append(all, newGrant(listen, appAccount(a.Name), "_INBOX.>"))
}

// deliveries is what the application imports from a user's account.
func (a *App) deliveries(account string) (all []grant) {
	for _, subject := range a.Subjects {
		all = append(all, grant{kind: ask, account: account, subject: inPrefix + subject, local: subject})
	}
	return all
}

// appStores returns the limit of each application's file streams, by name.
func appStores(users []User) map[string]int64 {
	stores := map[string]int64{}
	for _, u := range users {
		if a := u.App; a != nil {
			stores[a.Name] = max(stores[a.Name], cmp.Or(a.Store, defaultAppStore))
		}
	}
	return stores
}
