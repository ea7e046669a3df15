package access

import (
	"fmt"
	"strings"

	"github.com/keygrove/keygrove/events"
)

// Existing writes the exports and imports that add Keygrove to a server whose accounts and
// users are kept by other means. A role is then given to a whole account.
type Existing struct {
	// Streams is the account that holds Keygrove's streams.
	Streams string
	// NSC asks for nsc commands, for a server in operator mode, in place of configuration.
	NSC bool
}

// Exports returns what the streams' account exports, for every role in a namespace.
func (e Existing) Exports(ns events.Namespace) (string, error) {
	if err := checkAccount(e.Streams); err != nil {
		return "", err
	}
	var grants []grant
	for _, role := range Roles() {
		grants = append(grants, User{Role: role, Namespace: ns}.exports()...)
	}
	if !e.NSC {
		return exportsConfig(grants), nil
	}
	var b strings.Builder
	for _, g := range distinct(grants) {
		// Any account could import a public export, under any publisher's name.
		kind := map[grantKind]string{ask: " --service", askMany: " --service --response-type Stream"}[g.kind]
		fmt.Fprintf(&b, "nsc add export --account '%s' --private%s --subject '%s'\n", e.Streams, kind, g.subject)
	}
	return b.String(), nil
}

// Imports returns what an account imports to have the rights of all these users.
// Only nsc needs the account's name.
func (e Existing) Imports(account string, users []User) (string, error) {
	if err := checkAccount(e.Streams); err != nil {
		return "", err
	}
	var grants []grant
	for _, u := range users {
		if err := u.Check(); err != nil {
			return "", err
		}
		if !u.Role.IsClient() {
			return "", fmt.Errorf("the %s role imports nothing: it is for users of the account %s or the system account", u.Role, e.Streams)
		}
		for _, g := range u.imports() {
			g.account = e.Streams
			grants = append(grants, g)
		}
	}
	grants = distinct(grants)
	if !e.NSC {
		return mappingsConfig(mappings(grants)) + importsConfig(grants), nil
	}
	if err := checkAccount(account); err != nil {
		return "", err
	}
	var b strings.Builder
	b.WriteString("tokens=$(mktemp -d)\n")
	for i, g := range grants {
		fmt.Fprintf(&b, "nsc generate activation --account '%s' --target-account '%s' --subject '%s' --output-file \"$tokens/%d\"\n",
			e.Streams, account, g.subject, i)
		fmt.Fprintf(&b, "nsc add import --account '%s' --token \"$tokens/%d\" --local-subject '%s'\n", account, i, g.local)
	}
	for _, m := range mappings(grants) {
		fmt.Fprintf(&b, "nsc add mapping --account '%s' --from '%s' --to '%s'\n", account, m.from, m.to)
	}
	b.WriteString("rm -r \"$tokens\"\n")
	return b.String(), nil
}

// checkAccount allows only what needs no escape in configuration or in a shell.
func checkAccount(name string) error {
	if !validName.MatchString(strings.NewReplacer(".", "_", " ", "_").Replace(name)) {
		return fmt.Errorf("account %.80q is not 1 to 64 letters, digits, _, -, dots or spaces, starting with a letter or digit", name)
	}
	return nil
}
