package ledger

import (
	"iter"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/signed"
)

// Records are a stream's records in order. An error is the last thing yielded.
type Records = iter.Seq2[events.Record, error]

// Entries hashes and parses the membership records that follow a tip.
func Entries(ns events.Namespace, after Tip, records Records) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		tip := after
		for r, err := range records {
			var e Entry
			if err == nil {
				e, err = NextEntry(ns, tip, r)
			}
			if !yield(e, err) || err != nil {
				return
			}
			tip = e.Tip
		}
	}
}

// Batches assembles the rekey stream's records that follow a head. They must end with
// a commit record.
func Batches(v signed.Verifier, after Head, records Records) iter.Seq2[*Batch, error] {
	return func(yield func(*Batch, error) bool) {
		assembler := NewAssembler(v, after)
		for r, err := range records {
			var b *Batch
			if err == nil {
				b, err = assembler.Add(r)
			}
			if (b != nil || err != nil) && (!yield(b, err) || err != nil) {
				return
			}
		}
		if err := assembler.End(); err != nil {
			yield(nil, err)
		}
	}
}
