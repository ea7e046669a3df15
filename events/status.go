package events

// A Status is a group's committed state. A group that no event has made yet has
// epoch 0, no members and the default settings.
type Status struct {
	Group   string `json:"group"`
	Epoch   uint64 `json:"epoch"`
	Members int    `json:"members"`
	// Through is the last sequence of the membership stream that was committed.
	Through uint64 `json:"through"`

	Algorithm       Algorithm `json:"algorithm"`
	BackwardSecrecy bool      `json:"backward_secrecy"`
	MinWeight       Weight    `json:"min_weight"`
	History         Duration  `json:"history,omitzero"`
	ReplicaTimeout  Duration  `json:"replica_timeout,omitzero"`

	// Member is set if a member was asked about, and is in the group.
	Member *MemberStatus `json:"member,omitzero"`
}

// A MemberStatus is a group's record of one member.
type MemberStatus struct {
	Name   string `json:"name"`
	Weight Weight `json:"weight"`
	// KeyID is zero if the member can fetch no key.
	KeyID KeyID `json:"key_id,omitzero"`
	// Since is the first epoch that the member's identity may read.
	Since uint64 `json:"since"`
	// Replica says that the member enrolled itself, and is removed if it goes silent.
	Replica bool `json:"replica,omitzero"`
}
