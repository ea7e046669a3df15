package access

import (
	"fmt"
	"slices"
	"strings"
)

const systemAccount = "SYS"

// serverConfig returns the nats-server configuration that lets in these users,
// who must be valid, and nobody else.
func serverConfig(users []User) (string, error) {
	if len(users) == 0 {
		// A server without users lets everyone in. Give it one whose key is lost.
		public, _, err := NewKey()
		if err != nil {
			return "", err
		}
		users = []User{{Role: System, NKey: public}}
	}
	var b strings.Builder
	fmt.Fprintf(&b, "system_account: %s\naccounts {\n", systemAccount)

	fmt.Fprintf(&b, "  %s {\n", systemAccount)
	writeList(&b, "users", logins(users, System))

	fmt.Fprintf(&b, "  }\n  %s {\n    jetstream: enabled\n", streamsAccount)
	writeList(&b, "users", logins(users, Coordinator, Operator))
	writeList(&b, "exports", exports(users))
	b.WriteString("  }\n")

	for _, u := range users {
		if u.Role.IsClient() {
			writeClient(&b, u)
		}
	}
	b.WriteString("}\n")
	return b.String(), nil
}

func logins(users []User, roles ...Role) (list []string) {
	for _, u := range users {
		if slices.Contains(roles, u.Role) {
			list = append(list, fmt.Sprintf("{nkey: %q}", u.NKey))
		}
	}
	return list
}

func exports(users []User) (list []string) {
	done := map[string]bool{}
	for _, u := range users {
		for _, g := range u.exports() {
			if done[g.subject] {
				continue
			}
			done[g.subject] = true
			switch g.kind {
			case listen:
				list = append(list, fmt.Sprintf("{stream: %q}", g.subject))
			case ask:
				list = append(list, fmt.Sprintf("{service: %q}", g.subject))
			case askMany:
				list = append(list, fmt.Sprintf("{service: %q, response_type: stream}", g.subject))
			}
		}
	}
	return list
}

func writeClient(b *strings.Builder, u User) {
	var imports, mappings []string
	for _, g := range u.imports() {
		source := fmt.Sprintf("{account: %s, subject: %q}", g.account, g.subject)
		if g.kind == listen {
			imports = append(imports, fmt.Sprintf("{stream: %s}", source))
		} else {
			imports = append(imports, fmt.Sprintf("{service: %s, to: %q}", source, g.local))
		}
		if g.mappedFrom != "" {
			mappings = append(mappings, fmt.Sprintf("%q: %q", g.mappedFrom, g.local))
		}
	}
	publish, subscribe := u.permissions()
	fmt.Fprintf(b, "  %q {\n", u.account())
	if len(mappings) > 0 {
		fmt.Fprintf(b, "    mappings: {\n      %s\n    }\n", strings.Join(mappings, "\n      "))
	}
	writeList(b, "imports", imports)
	fmt.Fprintf(b, "    users: [{nkey: %q, permissions: {\n      publish: [%s]\n      subscribe: [%s]\n    }}]\n  }\n",
		u.NKey, quoted(publish), quoted(subscribe))
}

// quoted lists subjects, which hold nothing that needs an escape.
func quoted(subjects []string) string { return `"` + strings.Join(subjects, `", "`) + `"` }

func writeList(b *strings.Builder, key string, items []string) {
	if len(items) > 0 {
		fmt.Fprintf(b, "    %s: [\n      %s\n    ]\n", key, strings.Join(items, "\n      "))
	}
}
