package events

import "strings"

// From version 2 of the rules, an event's subject can say after its group who sent it.
// The server's permissions decide who may use each such subject, and the log's hash
// covers it, so unlike a field it is more than the publisher's claim.
const (
	viaPublisher = ".by."      // added by the server to what a publisher sent
	viaService   = ".service." // a replica's own join or leave
	viaExpiry    = ".expired." // a coordinator's removal of a replica that has gone silent
)

// maxOriginLen bounds the name of a publisher or a service.
const maxOriginLen = 64

// CheckService returns an error unless name is a valid name for a service.
func CheckService(name string) error {
	if !isToken(name, maxOriginLen) {
		return reject(CodeNotAllowed, "service %s is not 1 to %d letters, digits, _ or -", quote(name), maxOriginLen)
	}
	return nil
}

// ServiceSubject is where a service's replicas publish their own joins and leaves.
func (n Namespace) ServiceSubject(group, service string) string {
	return n.Subject(TopicMembership, group) + viaService + service
}

// ExpirySubject is where a coordinator publishes the leave of a replica that expired.
func (n Namespace) ExpirySubject(group, service string) string {
	return n.Subject(TopicMembership, group) + viaExpiry + service
}

// splitSubject takes a membership subject apart. If it has none of the forms above, all
// that follows the topic is the group, valid or not.
func (n Namespace) splitSubject(subject string) (group, via, name string) {
	rest, _ := n.Group(TopicMembership, subject)
	if dot := strings.IndexByte(rest, '.'); dot >= 0 && isToken(rest[:dot], MaxGroupLen) {
		for _, via := range [...]string{viaPublisher, viaService, viaExpiry} {
			if name, ok := strings.CutPrefix(rest[dot:], via); ok && isToken(name, maxOriginLen) {
				return rest[:dot], via, name
			}
		}
	}
	return rest, "", ""
}

// setOrigin records who sent the message. A service's subjects take only its replicas'
// joins and leaves.
func (m *Message) setOrigin(via, name string) {
	if via != viaExpiry {
		m.Publisher = name
	}
	if via != viaService && via != viaExpiry {
		return
	}
	m.Service = name
	replica, ok := strings.CutPrefix(m.Event.Member, name+"/")
	allowed := ok && replica != "" && (m.Event.Op == OpLeave || m.Event.Op == OpJoin && via == viaService)
	if m.Rejection == nil && !allowed {
		m.Rejection = reject(CodeNotAllowed, "service %s may only add and remove members named %s/ and more", name, name)
	}
}
