package recovery

import (
	"errors"
	"fmt"
	"slices"

	"github.com/keygrove/keygrove/events"
)

// A Change is one event that recovery publishes.
type Change struct {
	GroupMember
	Op events.Op
	// KeyID is set if the change registers an identity.
	KeyID events.KeyID
}

// Admits reports whether the change lets in a member or an identity that the log does not have.
func (c Change) Admits() bool { return c.Op == events.OpJoin || !c.KeyID.IsZero() }

// Plan returns the changes that lead from the log's roster to the reviewed one, and
// give a new secret to everyone on it.
func Plan(logged, reviewed Roster) ([]Change, error) {
	var changes []Change
	for _, who := range logged.members() {
		if _, stays := reviewed[who]; !stays {
			changes = append(changes, Change{GroupMember: who, Op: events.OpLeave})
		}
	}
	for _, who := range reviewed.members() {
		change := Change{GroupMember: who, Op: events.OpRefresh, KeyID: reviewed[who]}
		switch key, known := logged[who]; {
		case !known:
			change.Op = events.OpJoin
		case key == change.KeyID:
			change.KeyID = events.KeyID{}
		case change.KeyID.IsZero():
			return nil, fmt.Errorf("the roster has no key_id for %s, and the log has %s; give one, or delete the line", who, key)
		}
		changes = append(changes, change)
	}
	return changes, nil
}

// Approved are changes that [Recovery.Apply] may make.
type Approved struct{ changes []Change }

// Approve refuses changes that let anyone in, unless the operator has said to admit them.
// Otherwise a roster that was printed before a member left would let that member back in.
func Approve(changes []Change, admit bool) (Approved, error) {
	if !admit && slices.ContainsFunc(changes, Change.Admits) {
		return Approved{}, errors.New("the roster has members or identities that the log does not, and nothing was changed; correct those lines, or give --admit")
	}
	return Approved{changes}, nil
}

func (c Change) record(ns events.Namespace) (events.Record, error) {
	data, err := events.Event{Op: c.Op, Member: c.Member, KeyID: c.KeyID, Actor: "keygrove", Reason: "recovery"}.Encode()
	return events.Record{Subject: ns.Subject(events.TopicMembership, c.Group), Data: data}, err
}
