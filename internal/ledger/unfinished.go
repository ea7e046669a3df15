package ledger

import (
	"bytes"
	"encoding/json"
	"slices"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/rekey"
)

// A lone server checks its storage limits record by record, so it can stop in the middle
// of an atomic batch. Members may have heard that batch's first records, so the only safe
// way on is to draft the same batch again and store the rest of it.

// An Unfinished is what the stored start of a batch says about the whole of it.
type Unfinished struct {
	// Rules is the version under which its events must be read.
	Rules uint64
	// IsLast reports whether an event is the last that it covers.
	IsLast func(*Entry) bool
}

// Unfinished returns nil unless loose records look like the start of the next batch.
func (l *Ledger) Unfinished(loose []events.Record) *Unfinished {
	isCommit := func(r events.Record) bool { return r.Subject == l.verifier.Namespace.CommitSubject() }
	if len(loose) == 0 || slices.ContainsFunc(loose, isCommit) {
		return nil
	}
	first := loose[0].Data
	if l.isNewRekey(first) {
		event, _ := rekey.ParseEvent(signed.Body(first))
		return &Unfinished{event.Rules, func(e *Entry) bool { return e.Hash == event.LogHash }}
	}
	if !l.isNewReceipts(first) {
		return nil
	}
	// No key changed, so any batch that covers these receipts gives the same ones.
	var last events.Receipt
	for _, r := range loose {
		var rs events.Receipts
		if json.Unmarshal(r.Data, &rs) == nil && len(rs.Receipts) > 0 && rs.Receipts[len(rs.Receipts)-1].Seq > last.Seq {
			last = rs.Receipts[len(rs.Receipts)-1]
		}
	}
	u := &Unfinished{projection.Rules, func(e *Entry) bool { return e.Seq == last.Seq }}
	if last.Digest == (events.Digest{}) {
		u.Rules = 1
	}
	return u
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

// CheckLoose returns a [*Fault] if records after the last commit are genuine and new.
// They are then the remains of a batch that lost its end, and members may have
// heard them. Anything else after the last commit is a stray, and harmless.
func (l *Ledger) CheckLoose(records []events.Record) error {
	for _, r := range records {
		if l.isNewRekey(r.Data) || l.isNewReceipts(r.Data) || l.isNewInstallation(r.Data) {
			return recordFault(l.verifier.Namespace, r, "the record is genuine, but its commit record is lost or damaged")
		}
	}
	return nil
}

func (l *Ledger) isNewRekey(message []byte) bool {
	body, _ := l.verifier.Open(signed.Rekey, nil, message)
	e, err := rekey.ParseEvent(body)
	if err != nil {
		return false
	}
	g := l.state.Group(e.Group)
	return g == nil || e.Epoch > g.Epoch
}

func (l *Ledger) isNewReceipts(message []byte) bool {
	var rs events.Receipts
	object, _ := l.verifier.OpenJSON(signed.Receipts, nil, message)
	return json.Unmarshal(object, &rs) == nil && len(rs.Receipts) > 0 && rs.Receipts[0].Seq > l.membership.Seq
}

func (l *Ledger) isNewInstallation(message []byte) bool {
	body, _ := l.verifier.Open(signed.Master, nil, message)
	in, err := parseInstallation(body)
	return err == nil && !l.WasInstalled(in.Master)
}
