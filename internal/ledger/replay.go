package ledger

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/rekey"
)

// Checks are what Replay does beyond what it always does: check the hashes that the
// commit signed, and that each receipt and each rekey's structure is what the fold
// gives.
type Checks struct {
	// Signatures checks each record's own signature, which is what clients rely on.
	Signatures bool
	// Masters, if not nil, are used to recompute the key material.
	Masters rekey.Masters
	// Unchecked is told of each rekey whose key material needs a master not at hand.
	// If it is nil, such a rekey stops the replay with a [*rekey.MissingMasterError].
	Unchecked func(r Rekey, missing rekey.MasterID)
	// Applied is told of each event, with the Ledger as that event left it. An error
	// from it stops the replay. The commit's hash is checked only after its last event.
	Applied func(e *Entry, result projection.Result) error
}

// Replay folds the events that a batch covers, and checks the batch against the
// result. It takes the events from next, which gives io.EOF after the last one.
func (l *Ledger) Replay(b *Batch, next func() (Entry, error), checks Checks) (*Step, error) {
	c := b.Commit
	if c.Rules != projection.Rules {
		return nil, fmt.Errorf("commit %d uses version %d of the rules: %w", c.Number, c.Rules, signed.ErrVersion)
	}
	if c.FirstEvent() != l.membership.Seq+1 {
		return nil, l.commitFault(c, "does not go on from the last committed event")
	}
	if err := l.replayEvents(c, next, checks); err != nil {
		return nil, err
	}
	if len(c.eventMarks) == 0 {
		return l.replayInstallation(b)
	}
	if c.Master != l.Master() || len(l.installations) == 0 {
		return nil, l.commitFault(c, "names a master that is not the current one")
	}
	step := l.close()
	if len(b.Records) != len(step.Rekeys)+len(step.Receipts) || len(c.Wrapped) != len(step.Rekeys) {
		return nil, l.commitFault(c, fmt.Sprintf("should have %d rekey events and receipts for %d groups", len(step.Rekeys), len(step.Receipts)))
	}
	for i, record := range b.Records {
		var err error
		if i < len(step.Rekeys) {
			err = l.checkRekey(record, step.Rekeys[i], c.Wrapped[i], checks)
		} else {
			err = l.checkReceipts(record, step.Receipts[i-len(step.Rekeys)], checks)
		}
		if _, missing := errors.AsType[*rekey.MissingMasterError](err); missing {
			return nil, err // the keyring is at fault, not the log
		} else if err != nil {
			return nil, recordFault(l.verifier.Namespace, record, err.Error())
		}
	}
	return step, nil
}

func (l *Ledger) replayEvents(c *Commit, next func() (Entry, error), checks Checks) error {
	var e Entry
	for _, mark := range c.eventMarks {
		var err error
		if e, err = next(); errors.Is(err, io.EOF) {
			return l.eventFault(l.membership.Seq+1, "", fmt.Sprintf("the stream ends before this event, which commit %d covers", c.Number))
		} else if err != nil {
			return err
		}
		if e.mark() != mark {
			return l.eventFault(e.Seq, e.Group, fmt.Sprintf("the event is not the one that commit %d covers", c.Number))
		}
		if result := l.Apply(&e); checks.Applied != nil {
			if err := checks.Applied(&e, result); err != nil {
				return err
			}
		}
	}
	if l.membership != c.Membership {
		return l.eventFault(c.Membership.Seq, e.Group, fmt.Sprintf(
			"the events from sequence %d to here do not have the hash that commit %d signed", c.FirstEvent(), c.Number))
	}
	return nil
}

func (l *Ledger) replayInstallation(b *Batch) (*Step, error) {
	var in Installation
	record := b.Records[0]
	body, err := l.verifier.Open(signed.Master, nil, record.Data)
	if err == nil {
		in, err = parseInstallation(body)
	}
	switch {
	case err != nil:
		return nil, recordFault(l.verifier.Namespace, record, err.Error())
	case len(b.Records) != 1 || len(b.Commit.Wrapped) != 0 || record.Subject != l.verifier.Namespace.MasterSubject() ||
		in.Key != l.verifier.Key || in.Master != b.Commit.Master || l.WasInstalled(in.Master):
		return nil, l.commitFault(b.Commit, "covers no event, and does not install one new master")
	}
	return l.install(in), nil
}

func (l *Ledger) checkRekey(record events.Record, want Rekey, wrapped rekey.Masked, checks Checks) error {
	if checks.Signatures {
		if _, err := l.verifier.Open(signed.Rekey, nil, record.Data); err != nil {
			return err
		}
	}
	body := signed.Body(record.Data)
	got, err := rekey.ParseEvent(body)
	if err != nil {
		return err
	}
	if record.Subject != l.verifier.Namespace.Subject(events.TopicRekey, want.Group.Name) || !got.SameStructure(want.Event) {
		return fmt.Errorf("the rekey event is not what the fold gives for epoch %d of group %s", want.Event.Epoch, want.Group.Name)
	}
	if checks.Masters == nil {
		return nil
	}
	wantWrapped, err := l.fill(checks.Masters, want)
	if missing, ok := errors.AsType[*rekey.MissingMasterError](err); ok && checks.Unchecked != nil {
		checks.Unchecked(want, missing.ID)
		return nil
	}
	if err == nil && (!bytes.Equal(body, want.Event.Encode()) || wrapped != wantWrapped) {
		return fmt.Errorf("the key material of epoch %d is not what the keyring gives", want.Event.Epoch)
	}
	return err
}

func (l *Ledger) checkReceipts(record events.Record, want events.Receipts, checks Checks) error {
	if checks.Signatures {
		if _, err := l.verifier.OpenJSON(signed.Receipts, nil, record.Data); err != nil {
			return err
		}
	}
	object, _ := signed.SplitJSON(record.Data)
	if record.Subject != l.verifier.Namespace.Subject(events.TopicReceipts, want.Group) ||
		!bytes.Equal(object, want.AppendJSON(make([]byte, 0, len(object)))) {
		return fmt.Errorf("the receipts are not what the fold gives for the events from sequence %d", want.Receipts[0].Seq)
	}
	return nil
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

func (l *Ledger) eventFault(seq uint64, group, problem string) error {
	if group == events.NoGroup {
		group = ""
	}
	return &Fault{Stream: l.verifier.Namespace.MembershipStream(), Seq: seq, Group: group, Problem: problem}
}

func (l *Ledger) commitFault(c *Commit, problem string) error {
	return recordFault(l.verifier.Namespace, events.Record{Seq: c.Written.Seq + 1}, fmt.Sprintf("commit %d %s", c.Number, problem))
}
