package ledger

import (
	"slices"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/rekey"
)

// Only makes [Replay] yield just one group's events and records, for a Ledger that is asked
// about no other. Every hash is still checked, but the rest is neither parsed nor folded.
// Groups share nothing but the sequence, so the group comes out as in a whole replay.
func (a *Assembler) Only(group string) { a.only = group }

func (a *Assembler) isOwn(r events.Record) bool {
	group, ok := a.verifier.Namespace.Group(events.TopicRekey, r.Subject)
	if !ok {
		group, _ = a.verifier.Namespace.Group(events.TopicReceipts, r.Subject)
	}
	return group == a.only
}

// narrow drops from a batch of events all that is not the group's.
func (a *Assembler) narrow(b *Batch) {
	if a.only == "" || len(b.Commit.eventMarks) == 0 {
		return
	}
	var records []events.Record
	var wrapped []rekey.Masked
	for i, r := range b.Records {
		if !a.isOwn(r) {
			continue
		}
		if records = append(records, r); i < len(b.Commit.Wrapped) { // rekey events lead their batch
			wrapped = append(wrapped, b.Commit.Wrapped[i])
		}
	}
	b.Records, b.Commit.Wrapped, b.partial = records, wrapped, true
	b.Entries = slices.DeleteFunc(b.Entries, func(e Entry) bool { return e.Group != a.only })
}
