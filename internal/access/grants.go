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

// rights is the configuration of a client's account.
type rights struct {
	imports  []grant
	mappings []mapping
	// publish and subscribe repeat the imports as permissions, so that the server reports a
	// refusal where it would otherwise drop the message.
	publish, subscribe []string
}

func (u User) rights() rights {
	r := rights{imports: u.imports(), subscribe: []string{"_INBOX.>"}}
	r.mappings = mappings(r.imports)
	if u.App != nil {
		r.mappings = append(r.mappings, inbound)
		// Requests from other users have reply subjects that start with _R_.
		r.publish, r.subscribe = []string{"_R_.>"}, append(r.subscribe, u.App.Subjects...)
	}
	for _, g := range r.imports {
		if g.kind == listen {
			r.subscribe = append(r.subscribe, g.local)
		} else {
			r.publish = append(r.publish, g.local)
		}
	}
	slices.Sort(r.subscribe)
	r.subscribe = slices.Compact(r.subscribe)
	return r
}
