package ledger

import (
	"fmt"
	"slices"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/wire"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/trust"
)

// A KeyChange is a commit that hands signing over to another key. The new key signs the
// batch's one record, which names the commit before, and the old key signs the commit.
// That gives the keys their order. It does not make the new one trusted: see [Checks.Keys].
type KeyChange struct {
	Key trust.Key
	// Commit is the old key's last, and Seq the sequence of its commit record.
	Commit, Seq uint64
	Time        time.Time
}

// KeyChanges are those of one log, oldest first.
type KeyChanges []KeyChange

// VerifierAt returns the Verifier for the record at a sequence of the rekey stream.
func (changes KeyChanges) VerifierAt(v signed.Verifier, seq uint64) signed.Verifier {
	for _, change := range slices.Backward(changes) {
		if change.Seq < seq {
			return v.Only(change.Key)
		}
	}
	return v.Only(v.Key)
}

// KeyChanges returns the log's changes of signing key. Later ones leave the result as it is.
func (l *Ledger) KeyChanges() KeyChanges { return slices.Clip(l.keyChanges) }

// SigningKey returns the key that must sign the next commit.
func (l *Ledger) SigningKey() trust.Key {
	if len(l.keyChanges) == 0 {
		return l.verifier.Key
	}
	return l.keyChanges[len(l.keyChanges)-1].Key
}

// HadKey reports whether a signing key is, or ever was, in force.
func (l *Ledger) HadKey(key trust.Key) bool {
	return key == l.verifier.Key || slices.ContainsFunc(l.keyChanges, func(c KeyChange) bool { return c.Key == key })
}

// SignKeyChange returns the batch that puts the next key in force, to follow the last record
// that the assembler has read. Unlike a draft, it changes nothing until it is read and folded.
func (l *Ledger) SignKeyChange(current, next *signed.Signer, a *Assembler, now time.Time) ([]events.Record, error) {
	switch {
	case l.isOpen() || l.commits != a.head.Commit:
		return nil, errOpenBatch
	case len(l.installations) == 0:
		return nil, errNoMaster
	case l.HadKey(next.Public):
		return nil, fmt.Errorf("signing key %s was in force before; add a new one", next.Public.ID())
	}
	record := next.Sign(signed.SigningKey, nil, a.head.Rekey.append(slices.Clone(next.Public[:])))
	return l.commitKeyRecord(current, a.tip, record, now), nil
}

func (l *Ledger) commitKeyRecord(current *signed.Signer, tip Tip, record []byte, now time.Time) []events.Record {
	d := Draft{
		signed: []events.Record{{Subject: current.Namespace.MasterSubject(), Data: record}},
		commit: Commit{Number: l.commits + 1, Rules: projection.Rules, Master: l.Master(), Membership: l.membership, respelled: l.respelled},
	}
	records, _ := d.Sign(current, tip, now)
	return records
}

// keyChange returns nil for a batch of another kind.
func (a *Assembler) keyChange(c *Commit, records []events.Record) (*KeyChange, error) {
	record := records[0]
	if len(c.eventMarks) > 0 || signed.KindOf(record.Data) != signed.SigningKey {
		return nil, nil
	}
	change := &KeyChange{Commit: c.Number, Seq: c.Written.Seq + 1, Time: c.Time}
	r := wire.NewReader(signed.Body(record.Data))
	r.Fill(change.Key[:])
	r.Require(readTip(r) == a.head.Rekey, "signed for another history")
	err := r.End()
	if err == nil {
		_, err = a.verifier.Only(change.Key).Open(signed.SigningKey, nil, record.Data)
	}
	if err != nil {
		return nil, a.fault(record, "signing key record: "+err.Error())
	}
	return change, nil
}

// noteLateCommit remembers the first new commit that is signed by a replaced key.
func (a *Assembler) noteLateCommit(r events.Record) {
	c, err := ParseCommit(signed.Body(r.Data))
	if err != nil || c.Number <= a.head.Commit || a.late != nil {
		return
	}
	for _, former := range a.former {
		if _, err := former.verifier.Open(signed.Commit, nil, r.Data); err == nil {
			a.late = a.fault(r, fmt.Sprintf("commit %d is signed by a key after its time, which ended with commit %d", c.Number, former.lastCommit))
		}
	}
}

type formerKey struct {
	verifier   signed.Verifier
	lastCommit uint64
}

// LateCommit returns a [*Fault] if a record after the last commit claims to be a new commit,
// and is signed by a key that this Assembler saw replaced. Such a record is a stray.
func (a *Assembler) LateCommit() error { return a.late }

// checkKeys checks that a batch is signed by a trusted key, and installs no other.
func (l *Ledger) checkKeys(b *Batch, keys trust.Set) error {
	if keys == (trust.Set{}) {
		return nil
	}
	// A retired key's last commit was the one that replaced it.
	if e, _ := keys.Find(l.SigningKey()); e.Retired() && (b.Commit.Number > e.LastCommit || b.Commit.Number == e.LastCommit && b.KeyChange == nil) {
		return commitFault(l.verifier.Namespace, b.Commit, fmt.Sprintf(
			"is signed by key %s after its time: commit %d replaced that key, which is retired", e.Key.ID(), e.LastCommit))
	}
	if b.KeyChange == nil {
		return nil
	}
	if _, ok := keys.Find(b.KeyChange.Key); !ok {
		return commitFault(l.verifier.Namespace, b.Commit, fmt.Sprintf(
			"installs signing key %s, which the trust file lacks: get the current coordinator.pub; if that lacks it too, key %s was stolen",
			b.KeyChange.Key.ID(), l.SigningKey().ID()))
	}
	return nil
}

func (l *Ledger) foldKeyChange(b *Batch) (*Step, error) {
	c := b.Commit
	if len(b.Records) != 1 || len(c.Wrapped) != 0 || b.Records[0].Subject != l.verifier.Namespace.MasterSubject() ||
		c.Rules < 2 || len(l.installations) == 0 || c.Master != l.Master() || l.HadKey(b.KeyChange.Key) {
		return nil, commitFault(l.verifier.Namespace, c, "covers no event, and does not install one new signing key")
	}
	l.changeKey(*b.KeyChange)
	return l.endBatch(), nil
}

func (l *Ledger) changeKey(change KeyChange) {
	l.keyChanges, l.verifier = append(l.keyChanges, change), l.verifier.Only(change.Key)
}

func (changes KeyChanges) append(b []byte) []byte {
	b = wire.AppendUint(b, len(changes))
	for _, c := range changes {
		b = wire.AppendUint(wire.AppendUint(wire.AppendUint(append(b, c.Key[:]...), c.Commit), c.Seq), uint64(c.Time.UnixMicro()))
	}
	return b
}

func (l *Ledger) restoreKeyChanges(r *wire.Reader) {
	for range r.Count(len(trust.Key{})) {
		var c KeyChange
		r.Fill(c.Key[:])
		c.Commit, c.Seq, c.Time = r.Uint(), r.Uint(), time.UnixMicro(int64(r.Uint()))
		l.changeKey(c)
	}
}
