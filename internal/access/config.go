package access

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

const systemAccount = "SYS"

// serverConfig returns the nats-server configuration that lets in these users,
// who must be valid, and nobody else. appStores must list every application that they use.
func serverConfig(users []User, appStores map[string]int64) (string, error) {
	if len(users) == 0 {
		// A server without users lets everyone in. Give it one whose seed is discarded.
		public, _, err := NewKey()
		if err != nil {
			return "", err
		}
		users = []User{{Role: System, NKey: public}}
	}
	exports, deliveries := map[string][]grant{}, map[string][]grant{} // by account; by application
	for _, u := range users {
		for _, g := range u.exports() {
			exports[g.account] = append(exports[g.account], g)
		}
		if a := u.App; a != nil {
			exports[u.account()] = a.deliveries(u.account())
			deliveries[a.Name] = append(deliveries[a.Name], exports[u.account()]...)
		}
	}
	var accounts strings.Builder
	write := func(name string, settings ...string) {
		fmt.Fprintf(&accounts, "%q {\n%s}\n", name, indent(strings.Join(settings, "")+exportsConfig(exports[name])))
	}
	write(systemAccount, logins(users, System))
	write(StreamsAccount, "jetstream: enabled\n", logins(users, Coordinator, Operator))
	for _, name := range slices.Sorted(maps.Keys(appStores)) {
		limits := fmt.Sprintf("jetstream: {max_file: %d, max_mem: %d}\n", appStores[name], appMemory)
		write(appAccount(name), limits, mappingsConfig([]mapping{inbound}), importsConfig(deliveries[name]))
	}
	for _, u := range users {
		if u.Role.IsClient() {
			r := u.rights()
			login := fmt.Sprintf("users: [{nkey: %q, permissions: {\n  publish: [%s]\n  subscribe: [%s]\n}}]\n",
				u.NKey, quoted(r.publish), quoted(r.subscribe))
			write(u.account(), login, mappingsConfig(r.mappings), importsConfig(r.imports))
		}
	}
	return fmt.Sprintf("system_account: %s\naccounts {\n%s}\n", systemAccount, indent(accounts.String())), nil
}

func logins(users []User, roles ...Role) string {
	var list []string
	for _, u := range users {
		if slices.Contains(roles, u.Role) {
			list = append(list, fmt.Sprintf("{nkey: %q}", u.NKey))
		}
	}
	return section("users: [", list, "]")
}

func exportsConfig(grants []grant) string {
	var list []string
	for _, g := range distinct(grants) {
		switch g.kind {
		case listen:
			list = append(list, fmt.Sprintf("{stream: %q}", g.subject))
		case ask:
			list = append(list, fmt.Sprintf("{service: %q}", g.subject))
		case askMany:
			list = append(list, fmt.Sprintf("{service: %q, response_type: stream}", g.subject))
		}
	}
	return section("exports: [", list, "]")
}

func importsConfig(grants []grant) string {
	var imports []string
	for _, g := range grants {
		source := fmt.Sprintf("{account: %q, subject: %q}", g.account, g.subject)
		if g.kind == listen {
			imports = append(imports, fmt.Sprintf("{stream: %s}", source))
		} else {
			imports = append(imports, fmt.Sprintf("{service: %s, to: %q}", source, g.local))
		}
	}
	return section("imports: [", imports, "]")
}

func mappingsConfig(mappings []mapping) string {
	var list []string
	for _, m := range mappings {
		list = append(list, fmt.Sprintf("%q: %q", m.from, m.to))
	}
	return section("mappings: {", list, "}")
}

// quoted lists subjects, which hold nothing that needs an escape.
func quoted(subjects []string) string { return `"` + strings.Join(subjects, `", "`) + `"` }

// section is empty if it has no items.
func section(opening string, items []string, closing string) string {
	if len(items) == 0 {
		return ""
	}
	return opening + "\n" + indent(strings.Join(items, "\n")+"\n") + closing + "\n"
}

func indent(lines string) string {
	var b strings.Builder
	for line := range strings.Lines(lines) {
		b.WriteString("  " + line)
	}
	return b.String()
}
