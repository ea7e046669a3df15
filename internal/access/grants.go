package access

import (
	"fmt"
	"slices"
	"strings"

	"github.com/keygrove/keygrove/events"
)

// StreamsAccount holds the streams. It names a directory of the store, so it can never change.
const StreamsAccount = "KEYGROVE"

// A grant lets one account use a subject of another, through an import.
type grant struct {
	kind    grantKind
	account string // the account that exports the subject
	subject string // as that account knows it
	local   string // as it is imported
	// mappedFrom, if set, is the subject that the client uses, which its account maps to local.
	mappedFrom string
}

type grantKind int

const (
	listen  grantKind = iota // subscribe
	ask                      // publish, and get one answer
	askMany                  // publish, and get any number of answers
)

func newGrant(kind grantKind, account, subject string) grant {
	return grant{kind: kind, account: account, subject: subject, local: subject}
}

// A mapping changes a subject within one account.
type mapping struct{ from, to string }

// mappings returns those that the importing account needs.
func mappings(grants []grant) (all []mapping) {
	for _, g := range grants {
		if g.mappedFrom == "" {
			continue
		}
		to := g.local
		for n := range strings.Count(to, "*") {
			to = strings.Replace(to, "*", fmt.Sprintf("{{wildcard(%d)}}", n+1), 1)
		}
		all = append(all, mapping{g.mappedFrom, to})
	}
	return all
}

// distinct keeps the first of equal grants.
func distinct(grants []grant) (kept []grant) {
	seen := map[grant]bool{}
	for _, g := range grants {
		if !seen[g] {
			seen[g], kept = true, append(kept, g)
		}
	}
	return kept
}

// roleGrants is the table of roles: all that a client may do in the streams' account.
func roleGrants(role Role, ns events.Namespace, name string, groups []string) (all []grant) {
	add := func(kind grantKind, subjects ...string) {
		for _, subject := range subjects {
			all = append(all, newGrant(kind, StreamsAccount, subject))
		}
	}
	for _, group := range groups {
		topic := func(t events.Topic) string { return ns.Subject(t, group) }
		if role == Publisher || role == Service {
			add(ask, topic(events.TopicAskReceipt))
			add(listen, topic(events.TopicLiveReceipts))
		}
		if role == Member || role == Service {
			add(ask, topic(events.TopicAskWelcome))
			add(listen, topic(events.TopicLiveRekey), topic(events.TopicLiveHead))
		}
		if role == Service {
			add(ask, ns.ServiceSubject(group, name), topic(events.TopicRenew)+"."+name)
		}
		if role == Publisher {
			add(ask, topic(events.TopicAskStatus))
			// The import adds the name, so the publisher neither knows nor chooses it.
			publish := newGrant(ask, StreamsAccount, topic(events.TopicMembership))
			publish.subject += ".by." + name
			all = append(all, publish)
		}
	}
	if role == Auditor {
		// No consumers: a push consumer delivers to any subject, and so can write.
		for _, stream := range []string{ns.MembershipStream(), ns.RekeyStream()} {
			all = append(all,
				auditGrant(ask, "STREAM.INFO."+stream),
				auditGrant(ask, "STREAM.MSG.GET."+stream),
				auditGrant(askMany, "DIRECT.GET."+stream))
		}
	}
	return all
}

// auditGrant maps a JetStream request to another subject. Otherwise the client's own
// account would answer first, that it has no such stream.
func auditGrant(kind grantKind, call string) grant {
	g := newGrant(kind, StreamsAccount, "$JS.API."+call)
	g.local, g.mappedFrom = "_AUDIT."+call, g.subject
	return g
}

func (u User) account() string { return string(u.Role) + "-" + u.Name }

// imports is what the user's account imports.
func (u User) imports() []grant {
	return append(roleGrants(u.Role, u.Namespace, u.Name, u.Groups), u.App.grants()...)
}

// exports is what other accounts export for users like this one.
func (u User) exports() []grant {
	return append(roleGrants(u.Role, u.Namespace, "*", []string{AllGroups}), u.App.grants()...)
}

// mappings is those of the user's account.
func (u User) mappings() []mapping {
	if u.App != nil {
		return append(mappings(u.imports()), inbound)
	}
	return mappings(u.imports())
}

// permissions repeat the imports, so that the server reports a refusal where it would
// otherwise drop the message.
func (u User) permissions() (publish, subscribe []string) {
	subscribe = []string{"_INBOX.>"}
	if u.App != nil {
		// Requests from other users have reply subjects that start with _R_.
		publish, subscribe = []string{"_R_.>"}, append(subscribe, u.App.Subjects...)
	}
	for _, g := range u.imports() {
		if g.kind == listen {
			subscribe = append(subscribe, g.local)
		} else {
			publish = append(publish, g.local)
		}
	}
	return publish, slices.Compact(slices.Sorted(slices.Values(subscribe)))
}
