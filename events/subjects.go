package events

import (
	"fmt"
	"slices"
	"strings"
)

// A Namespace is the prefix of one deployment's subjects and streams. The zero
// value means [DefaultNamespace].
type Namespace string

// DefaultNamespace is used where no other is given.
const DefaultNamespace Namespace = "keygrove"

// NoGroup stands in for the group in the receipts of events whose subject names
// no valid group. It is not itself a valid name.
const NoGroup = "~"

const maxNamespace = 64

// natsPrefixes start the reply subjects of clients, service imports and gateways. The
// other subjects of NATS start with $.
var natsPrefixes = []Namespace{"_INBOX", "_R_", "_GR_"}

// Check reports whether the namespace can prefix subjects and streams.
func (n Namespace) Check() error {
	if !isToken(n.String(), maxNamespace) {
		return fmt.Errorf("namespace %s is not 1 to %d letters, digits, _ or -", quote(string(n)), maxNamespace)
	}
	if slices.Contains(natsPrefixes, n) {
		return fmt.Errorf("namespace %s is taken: NATS starts its own reply subjects with it", quote(string(n)))
	}
	return nil
}

func (n Namespace) String() string {
	if n == "" {
		return string(DefaultNamespace)
	}
	return string(n)
}

// MembershipStream names the stream of membership events.
func (n Namespace) MembershipStream() string { return strings.ToUpper(n.String()) + "_MEMBERSHIP" }

// RekeyStream names the stream that coordinators commit to.
func (n Namespace) RekeyStream() string { return strings.ToUpper(n.String()) + "_REKEY" }

// LeaseBucket names the key-value bucket in which coordinators choose a leader.
func (n Namespace) LeaseBucket() string { return strings.ToUpper(n.String()) + "_LEASE" }

// A Topic is a family of subjects with one subject for each group.
type Topic string

// Stored topics. Anyone who subscribes to TopicRekey or TopicReceipts also hears
// batches that never commit: listen to the live topics instead.
const (
	TopicMembership Topic = "membership"
	TopicRekey      Topic = "rekey"
	TopicReceipts   Topic = "receipts"
)

// Live topics carry only what was committed.
const (
	TopicLiveRekey    Topic = "live.rekey"
	TopicLiveReceipts Topic = "live.receipts"
	TopicLiveHead     Topic = "live.head"
)

// Request topics are answered by coordinators.
const (
	TopicAskWelcome Topic = "ask.welcome"
	TopicAskReceipt Topic = "ask.receipt"
	TopicAskStatus  Topic = "ask.status"
)

// TopicRenew is where replicas show that they are alive. The service's name follows the group.
const TopicRenew Topic = "renew"

// Subject returns a group's subject in a topic. The group may be a wildcard.
func (n Namespace) Subject(topic Topic, group string) string {
	return n.String() + "." + string(topic) + "." + group
}

// Group returns what follows the topic in a subject. That need not be a valid
// group name: see [CheckGroup].
func (n Namespace) Group(topic Topic, subject string) (group string, ok bool) {
	for _, prefix := range [...]string{n.String(), ".", string(topic), "."} {
		if subject, ok = strings.CutPrefix(subject, prefix); !ok {
			return "", false
		}
	}
	return subject, true
}

// CommitSubject is the subject of commit records.
func (n Namespace) CommitSubject() string { return n.String() + ".commit" }

// MasterSubject is the subject of the records that install a master secret.
func (n Namespace) MasterSubject() string { return n.String() + ".master" }

// AdminSubject is the subject of an operator's request. The verb may be a wildcard.
func (n Namespace) AdminSubject(verb string) string { return n.String() + ".admin." + verb }
