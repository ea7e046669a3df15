package ledger

import (
	"bytes"
	"encoding/json"
	"slices"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/rekey"
)

// A lone server checks its storage limits record by record, so it can stop in the middle
// of an atomic batch. Members have heard that batch's first records, so the only safe
// way on is to draft the same batch again and store the rest of it.

// Unfinished returns nil unless loose records look like the start of the next batch.
// The result reports whether an event is the last that the batch must cover.
func (l *Ledger) Unfinished(loose []events.Record) (isLast func(*Entry) bool) {
	isCommit := func(r events.Record) bool { return r.Subject == l.verifier.Namespace.CommitSubject() }
	if len(loose) == 0 || slices.ContainsFunc(loose, isCommit) {
		return nil
	}
	first := loose[0].Data
	if l.isNewRekey(first) {
		body, _ := l.verifier.Open(signed.Rekey, nil, first)
		event, _ := rekey.ParseEvent(body)
		return func(e *Entry) bool { return e.Hash == event.LogHash }
	}
	if !l.isNewReceipts(first) {
		return nil
	}
	// No key changed, so any batch that covers these receipts gives the same ones.
	var last uint64
	for _, r := range loose {
		var rs events.Receipts
		if json.Unmarshal(r.Data, &rs) == nil && len(rs.Receipts) > 0 {
			last = max(last, rs.Receipts[len(rs.Receipts)-1].Seq)
		}
	}
	return func(e *Entry) bool { return e.Seq == last }
}

// Finish is Sign for a draft whose first records are all that follows the last commit.
// It returns the other records, or nil if the stream ends in anything else.
func (d *Draft) Finish(s *signed.Signer, a *Assembler, now time.Time) ([]events.Record, Head) {
	records, head := d.Sign(s, a.head.Rekey, now)
	if len(a.loose) >= len(records) {
		return nil, Head{}
	}
	for i, stored := range a.loose {
		if r := records[i]; r.Seq != stored.Seq || r.Subject != stored.Subject || !bytes.Equal(r.Data, stored.Data) {
			return nil, Head{}
		}
	}
	return records[len(a.loose):], head
}
