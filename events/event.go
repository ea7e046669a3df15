// Package events defines what services publish to change a group, the receipts
// that they get back, and the NATS subjects that both travel on. It does no I/O.
//
// What [Parse] accepts and rejects is part of the stored format: a log must fold
// to the same groups in every release.
package events

import (
	"encoding/json"
	"slices"
	"time"
)

// An Op is what an event does to its group.
type Op string

// The six operations.
const (
	OpJoin      Op = "join"      // add a member
	OpLeave     Op = "leave"     // remove a member
	OpRefresh   Op = "refresh"   // renew a member's keys, and perhaps its identity
	OpReweigh   Op = "reweigh"   // change a member's weight
	OpRotate    Op = "rotate"    // renew the group key
	OpConfigure Op = "configure" // change the group's settings
)

// An Algorithm decides where a group's key tree puts its members.
type Algorithm string

// The placement algorithms.
const (
	Balanced Algorithm = "balanced"
	Alg1     Algorithm = "alg1"
	Alg2     Algorithm = "alg2"
	Alg3     Algorithm = "alg3"
	Alg4     Algorithm = "alg4"
	Reshape  Algorithm = "reshape"
)

var algorithms = []Algorithm{Balanced, Alg1, Alg2, Alg3, Alg4, Reshape}

// An Event is one change to a group. Zero fields are absent.
type Event struct {
	Op     Op     `json:"op"`
	Member string `json:"member,omitzero"` // join, leave, refresh, reweigh
	Weight Weight `json:"weight,omitzero"` // join, reweigh
	KeyID  KeyID  `json:"key_id,omitzero"` // join, refresh
	Settings

	// ID makes the event safe to publish again: a later event with the same group
	// and ID is a duplicate, and changes nothing.
	ID     string `json:"id,omitzero"`
	Actor  string `json:"actor,omitzero"`
	Reason string `json:"reason,omitzero"`
	// Time is when the publisher says that the change first happened, as in an imported
	// history. It never decides who may read.
	Time time.Time `json:"time,omitzero"`
}

// Settings are what a configure event changes. Zero fields stay as they are.
type Settings struct {
	Algorithm       Algorithm `json:"algorithm,omitzero"`
	BackwardSecrecy *bool     `json:"backward_secrecy,omitzero"`
	MinWeight       Weight    `json:"min_weight,omitzero"`
	// History is how long before its join an epoch may have ended for a member to fetch it.
	History Duration `json:"history,omitzero"`
	// ReplicaTimeout is how long an enrolled replica may be silent before it is removed.
	ReplicaTimeout Duration `json:"replica_timeout,omitzero"`
}

// Change returns a text that two events share if they ask for the same change, whatever
// their ID, Actor, Reason and Time.
func (e Event) Change() string {
	e.ID, e.Actor, e.Reason, e.Time = "", "", "", time.Time{}
	text, _ := json.Marshal(e) // every field always encodes
	return string(text)
}

// Encode returns the event as it is published. An event that any coordinator
// would reject gives a [*Rejection] instead.
func (e Event) Encode() ([]byte, error) {
	// Checked first because encoding would mend invalid UTF-8 into another name.
	if err := e.Check(); err != nil {
		return nil, err
	}
	data, err := json.Marshal(e)
	if err != nil {
		return nil, err
	}
	if r := checkLen(data); r != nil {
		return nil, r
	}
	return data, nil
}

// Check returns a [*Rejection] if the event is invalid whatever its group holds.
func (e Event) Check() error { return e.check().orNil() }

func (e Event) check() *Rejection {
	if r := checkOp(e.Op); r != nil {
		return r
	}
	if e.Op.takes(fieldMember) {
		if e.Member == "" {
			return reject(CodeMissingField, "%s needs a member", e.Op)
		}
		if r := checkMember(e.Member); r != nil {
			return r
		}
	}
	switch {
	case e.Weight < 0 || e.Weight > MaxWeight:
		return badWeight("weight", e.Weight.String())
	case e.Op == OpReweigh && e.Weight == 0:
		return reject(CodeMissingField, "reweigh needs a weight")
	case e.Op == OpConfigure:
		return e.Settings.check()
	}
	return nil
}

func (s Settings) check() *Rejection {
	switch {
	case s == Settings{}:
		return reject(CodeMissingField, "configure needs algorithm, backward_secrecy, min_weight, or a valid history or replica_timeout")
	case s.Algorithm != "" && !slices.Contains(algorithms, s.Algorithm):
		return badAlgorithm(string(s.Algorithm))
	case s.MinWeight != 0 && (s.MinWeight < LowestMinWeight || s.MinWeight > MaxWeight):
		return reject(CodeBadSetting, "min_weight %s is not from %s to 1", s.MinWeight, LowestMinWeight)
	case s.History < NoHistory:
		return reject(CodeBadSetting, "history %s is negative", s.History)
	case s.ReplicaTimeout != 0 && !s.ReplicaTimeout.isReplicaTimeout():
		return reject(CodeBadSetting, "replica_timeout %s is not from %s to %s", s.ReplicaTimeout, minReplicaTimeout, maxReplicaTimeout)
	}
	return nil
}

func checkOp(op Op) *Rejection {
	switch op {
	case OpJoin, OpLeave, OpRefresh, OpReweigh, OpRotate, OpConfigure:
		return nil
	case "":
		return reject(CodeMissingField, "the event needs an op")
	}
	return reject(CodeBadOp, "op %s is not join, leave, refresh, reweigh, rotate or configure", quote(string(op)))
}

func badAlgorithm(name string) *Rejection {
	return reject(CodeBadSetting, "algorithm %s is not balanced, alg1, alg2, alg3, alg4 or reshape", quote(name))
}

func checkLen(data []byte) *Rejection {
	if len(data) > MaxEventLen {
		return reject(CodeTooLarge, "the event has %d bytes, and may have %d", len(data), MaxEventLen)
	}
	return nil
}
