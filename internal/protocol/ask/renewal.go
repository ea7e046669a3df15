package ask

import "github.com/keygrove/keygrove/events"

// A Renewal is the leader's answer to a replica that sends its name to show that it is
// alive. It is not signed: it only says how often to renew, or prompts a signed question.
type Renewal struct {
	// Timeout is zero if the group has no such replica.
	Timeout events.Duration `json:"timeout,omitzero"`
}

// RenewalSubject is where a service's replicas renew. The names may be wildcards.
func RenewalSubject(ns events.Namespace, group, service string) string {
	return ns.Subject(events.TopicRenew, group) + "." + service
}
