package projection

import (
	"iter"
	"strings"

	"github.com/keygrove/keygrove/events"
)

// maxReplicas is the most replicas that one service may have in one group.
const maxReplicas = 1000

// These sentences are stored in receipts: see [events.Rejection].
var (
	tooManyReplicas = &events.Rejection{Code: events.CodeTooManyReplicas, Reason: "the service has 1000 replicas in the group, and may have no more"}
	replicaRemoved  = &events.Rejection{Code: events.CodeReplicaRemoved, Reason: "a publisher removed this replica, so it may not enrol again"}
	notReplica      = &events.Rejection{Code: events.CodeNotAllowed, Reason: "the member is not a replica that enrolled itself"}
)

// replicas are the members of a group that enrolled themselves.
type replicas struct {
	members   nameSet
	byService map[string]int
	// removed are those that a publisher removed. A replica cannot tell that from having
	// expired, so it always tries to enrol again, and the fold decides.
	removed nameSet
}

type nameSet map[string]struct{}

func (s *nameSet) add(name string) {
	if *s == nil {
		*s = nameSet{}
	}
	(*s)[strings.Clone(name)] = struct{}{}
}

// Replicas yields the members that enrolled themselves, with their groups, in no particular
// order. Each name is its service's, a slash, and more.
func (s *State) Replicas() iter.Seq2[*Group, string] {
	return func(yield func(*Group, string) bool) {
		for _, g := range s.groups {
			for name := range g.replicas.members {
				if !yield(g, name) {
					return
				}
			}
		}
	}
}

func (rs *replicas) has(name string) bool {
	_, ok := rs.members[name]
	return ok
}

// add records a join, unless it rejects it.
func (rs *replicas) add(m *events.Message) *events.Rejection {
	switch _, removed := rs.removed[m.Event.Member]; {
	case m.Service == "":
	case removed:
		return replicaRemoved
	case rs.byService[m.Service] >= maxReplicas:
		return tooManyReplicas
	default:
		rs.insert(m.Event.Member)
	}
	return nil
}

func (rs *replicas) insert(name string) {
	if rs.byService == nil {
		rs.byService = map[string]int{}
	}
	rs.members.add(name)
	rs.byService[strings.Clone(serviceOf(name))]++
}

// remove records a leave, unless it rejects it.
func (rs *replicas) remove(m *events.Message) *events.Rejection {
	name := m.Event.Member
	if !rs.has(name) {
		if m.Service != "" {
			return notReplica
		}
		return nil
	}
	delete(rs.members, name)
	rs.byService[strings.Clone(serviceOf(name))]--
	if m.Service == "" {
		rs.removed.add(name)
	}
	return nil
}

func serviceOf(replica string) string {
	service, _, _ := strings.Cut(replica, "/")
	return service
}
