package events

import (
	"encoding/hex"
	"strconv"
)

// An Outcome is what became of an event.
type Outcome string

// Every stored event has exactly one of these outcomes.
const (
	Applied   Outcome = "applied"
	Duplicate Outcome = "duplicate"
	Rejected  Outcome = "rejected"
)

// A Receipt is the committed outcome of one event.
type Receipt struct {
	// Seq is the event's sequence in the membership stream.
	Seq uint64 `json:"seq"`
	// Digest says which event that is: see [Namespace.Digest]. A sequence alone does not,
	// since a server that loses an event gives its sequence to the next.
	Digest  Digest  `json:"digest,omitzero"`
	Outcome Outcome `json:"outcome"`
	// Epoch, of an applied event, is the group's epoch once the event was committed.
	// A member who joined can read from this epoch on; one who left cannot.
	Epoch uint64 `json:"epoch,omitzero"`
	// Context is the start of that epoch's context, which tells it from an epoch of the
	// same number in another history of the group.
	Context Digest `json:"context,omitzero"`
	// First, of a duplicate, is the sequence of the first event with its ID.
	First uint64 `json:"first,omitzero"`
	// Code and Reason say why an event was rejected.
	Code   Code   `json:"code,omitzero"`
	Reason string `json:"reason,omitzero"`
	// Ignored names fields that had no effect.
	Ignored []string `json:"ignored,omitzero"`
}

// Err returns a [*Rejection] if the event was rejected, and otherwise nil.
func (r Receipt) Err() error {
	if r.Outcome != Rejected {
		return nil
	}
	return &Rejection{Code: r.Code, Reason: r.Reason}
}

// AppendJSON appends the receipt as it is stored. Audits recompute these bytes, so
// they must not depend on the choices of a JSON library.
func (r Receipt) AppendJSON(b []byte) []byte {
	b = strconv.AppendUint(append(b, `{"seq":`...), r.Seq, 10)
	b = appendDigest(b, `,"digest":"`, r.Digest)
	b = appendString(append(b, `,"outcome":`...), string(r.Outcome))
	switch r.Outcome {
	case Applied:
		b = strconv.AppendUint(append(b, `,"epoch":`...), r.Epoch, 10)
		b = appendDigest(b, `,"context":"`, r.Context)
	case Duplicate:
		b = strconv.AppendUint(append(b, `,"first":`...), r.First, 10)
	case Rejected:
		b = appendString(append(b, `,"code":`...), string(r.Code))
		b = appendString(append(b, `,"reason":`...), r.Reason)
	}
	if len(r.Ignored) > 0 {
		b = append(b, `,"ignored":[`...)
		for _, name := range r.Ignored {
			b = append(appendString(b, name), ',')
		}
		b[len(b)-1] = ']'
	}
	return append(b, '}')
}

// appendDigest appends nothing for the zero Digest, which is all that version 1 of the rules has.
func appendDigest(b []byte, opening string, d Digest) []byte {
	if d == (Digest{}) {
		return b
	}
	return append(hex.AppendEncode(append(b, opening...), d[:]), '"')
}

// appendString quotes s, which like all text in a receipt is printable ASCII.
func appendString(b []byte, s string) []byte {
	b = append(b, '"')
	for _, c := range []byte(s) {
		if c == '"' || c == '\\' {
			b = append(b, '\\')
		}
		b = append(b, c)
	}
	return append(b, '"')
}

// Receipts are all of one commit's receipts for one group, in order of sequence.
type Receipts struct {
	Group    string    `json:"group"`
	Receipts []Receipt `json:"receipts"`
}

// AppendJSON appends the receipts as they are stored, less the signature.
func (rs Receipts) AppendJSON(b []byte) []byte {
	b = append(appendString(append(b, `{"group":`...), rs.Group), `,"receipts":[`...)
	for i, r := range rs.Receipts {
		if i > 0 {
			b = append(b, ',')
		}
		b = r.AppendJSON(b)
	}
	return append(b, "]}"...)
}
