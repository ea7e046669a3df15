package events

import "fmt"

// A Code says why an event was rejected. Codes are stable: match on them, not on
// the sentence.
type Code string

// Codes for events that are invalid in any group.
const (
	CodeBadGroup       Code = "bad_group"
	CodeTooLarge       Code = "too_large"
	CodeMalformed      Code = "malformed"
	CodeDuplicateField Code = "duplicate_field"
	CodeMissingField   Code = "missing_field"
	CodeBadID          Code = "bad_id"
	CodeBadOp          Code = "bad_op"
	CodeBadMember      Code = "bad_member"
	CodeBadWeight      Code = "bad_weight"
	CodeBadKeyID       Code = "bad_key_id"
	CodeBadSetting     Code = "bad_setting"
	CodeNotAllowed     Code = "not_allowed"
)

// Codes for events that make no sense in their group's present state.
const (
	CodeAlreadyMember   Code = "already_member"
	CodeUnknownMember   Code = "unknown_member"
	CodeGroupEmpty      Code = "group_empty"
	CodeGroupNotEmpty   Code = "group_not_empty"
	CodeTooManyReplicas Code = "too_many_replicas"
	CodeReplicaRemoved  Code = "replica_removed"
)

// A Rejection is the reason that an event was not applied.
//
// Reasons are stored in receipts and recomputed by audits, so under a released
// version of the rules their wording never changes, and never comes from a library.
type Rejection struct {
	Code   Code
	Reason string
}

func (r *Rejection) Error() string { return r.Reason + " (" + string(r.Code) + ")" }

func reject(code Code, format string, args ...any) *Rejection {
	return &Rejection{Code: code, Reason: fmt.Sprintf(format, args...)}
}

// orNil keeps a nil pointer from becoming a non-nil error.
func (r *Rejection) orNil() error {
	if r == nil {
		return nil
	}
	return r
}
