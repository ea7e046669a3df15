package ledger

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/trust"
)

// Checks are what Fold does besides checking that each receipt, and each rekey event's
// structure, is what the events give.
type Checks struct {
	// Signatures checks each record's own signature, which is what clients rely on.
	Signatures bool
	// Keys, unless zero, must have every signing key that the log installs, and bound the
	// commits of those that are retired. Without them, whoever has one key can name the next.
	Keys trust.Set
	// Masters, if not nil, are used to recompute the key material.
	Masters rekey.Masters
	// Unchecked is told of each rekey whose key material needs a master not at hand.
	// If it is nil, such a rekey stops the replay with a [*rekey.MissingMasterError].
	Unchecked func(r Rekey, missing rekey.MasterID)
	// Applied is told of each event, with the Ledger as that event left it. An error
	// from it stops the replay.
	Applied func(e *Entry, result projection.Result) error
}

// Fold applies the events of a batch from [Replay], and checks the batch against the result.
func (l *Ledger) Fold(b *Batch, checks Checks) (*Step, error) {
	c := b.Commit
	if c.Rules < l.rules {
		return nil, commitFault(l.verifier.Namespace, c, fmt.Sprintf("goes back to version %d of the rules", c.Rules))
	}
	if err := l.checkKeys(b, checks.Keys); err != nil {
		return nil, err
	}
	l.rules = c.Rules
	for i := range b.Entries {
		if result := l.Apply(&b.Entries[i]); checks.Applied != nil {
			if err := checks.Applied(&b.Entries[i], result); err != nil {
				return nil, err
			}
		}
	}
	if b.partial {
		l.membership = c.Membership
	} else if c.respelled != l.signedRespelled() {
		return nil, commitFault(l.verifier.Namespace, c, "vouches for other bytes in the subject of an earlier event, which is not valid UTF-8")
	}
	if b.KeyChange != nil {
		return l.foldKeyChange(b)
	}
	if len(c.eventMarks) == 0 {
		return l.foldInstallation(b)
	}
	if c.Master != l.Master() || len(l.installations) == 0 {
		return nil, commitFault(l.verifier.Namespace, c, "names a master that is not the current one")
	}
	step := l.endBatch()
	if len(b.Records) != len(step.Rekeys)+len(step.Receipts) || len(c.Wrapped) != len(step.Rekeys) {
		return nil, commitFault(l.verifier.Namespace, c, fmt.Sprintf("should have %d rekey events and receipts for %d groups", len(step.Rekeys), len(step.Receipts)))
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

func (l *Ledger) foldInstallation(b *Batch) (*Step, error) {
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
		return nil, commitFault(l.verifier.Namespace, b.Commit, "covers no event, and does not install one new master")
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

func commitFault(ns events.Namespace, c *Commit, problem string) error {
	return recordFault(ns, events.Record{Seq: c.Written.Seq + 1}, fmt.Sprintf("commit %d %s", c.Number, problem))
}
