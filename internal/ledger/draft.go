package ledger

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/parallel"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/rekey"
)

// A Draft is a batch that has no place in the rekey stream yet. It does not depend
// on the Ledger, so the next one can be folded while this one is written.
type Draft struct {
	*Step
	commit Commit
	signed []events.Record // all but the commit record, once they are prepared
}

// groupsAtOnce is how many groups one core derives keys or signs for at a time.
const groupsAtOnce = 16

// Draft ends the open batch, which must not be empty, and derives its keys.
func (l *Ledger) Draft(masters rekey.Masters) (*Draft, error) {
	switch {
	case !l.isOpen():
		return nil, errors.New("no event awaits a commit")
	case len(l.installations) == 0:
		return nil, errNoMaster
	}
	d := l.draft(l.endBatch())
	d.commit.Wrapped = make([]rekey.Masked, len(d.Rekeys))
	err := parallel.Chunks(len(d.Rekeys), groupsAtOnce, func(from, to int) (err error) {
		for i := from; i < to && err == nil; i++ {
			d.commit.Wrapped[i], err = l.fill(masters, d.Rekeys[i])
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return d, nil
}

// DraftInstallation makes a master the current one. No batch may be open.
func (l *Ledger) DraftInstallation(id rekey.MasterID, recovery bool, now time.Time) (*Draft, error) {
	switch {
	case l.isOpen():
		return nil, errOpenBatch
	case l.WasInstalled(id):
		return nil, fmt.Errorf("master %s was installed before", id)
	}
	return l.draft(l.install(Installation{Key: l.verifier.Key, Master: id, Time: now, Recovery: recovery})), nil
}

func (l *Ledger) install(in Installation) *Step {
	l.installations = append(l.installations, in)
	step := l.endBatch()
	step.Installed = &in
	return step
}

func (l *Ledger) draft(step *Step) *Draft {
	return &Draft{Step: step, commit: Commit{
		Number: l.commits, Rules: l.rules, Master: l.Master(), Membership: l.membership,
		respelled: l.signedRespelled(), eventMarks: step.marks,
	}}
}

// Matches reports whether a stored commit leaves the log where this draft would,
// whoever wrote it.
func (d *Draft) Matches(c *Commit) bool {
	return c.Number == d.commit.Number && c.Membership == d.commit.Membership && c.Master == d.commit.Master &&
		c.Rules == d.commit.Rules && (d.Installed == nil) == (len(c.eventMarks) > 0)
}

// Prepare does the part of [Draft.Sign] that does not depend on the tip, which with many
// groups is most of it. Rekey events come first, because members are waiting for them.
func (d *Draft) Prepare(s *signed.Signer) {
	if d.signed != nil {
		return
	}
	ns := s.Namespace
	if d.Installed != nil {
		d.signed = []events.Record{{Subject: ns.MasterSubject(), Data: s.Sign(signed.Master, nil, d.Installed.append(nil))}}
		return
	}
	d.signed = make([]events.Record, len(d.Rekeys)+len(d.Receipts))
	_ = parallel.Chunks(len(d.signed), groupsAtOnce, func(from, to int) error {
		var object []byte
		for i := from; i < to; i++ {
			if record := &d.signed[i]; i < len(d.Rekeys) {
				e := d.Rekeys[i].Event
				record.Subject, record.Data = ns.Subject(events.TopicRekey, e.Group), s.Sign(signed.Rekey, nil, e.Encode())
			} else {
				receipts := d.Receipts[i-len(d.Rekeys)]
				object = receipts.AppendJSON(slices.Grow(object[:0], len(receipts.Receipts)*plainReceiptBytes))
				record.Subject, record.Data = ns.Subject(events.TopicReceipts, receipts.Group), s.SignJSON(signed.Receipts, nil, object)
			}
		}
		return nil
	})
}

// Signed returns the batch's records but for its commit record, once they are prepared.
func (d *Draft) Signed() []events.Record { return d.signed }

// Sign returns the records to append right after the rekey stream's tip, and the Head
// that they lead to. Every call must have the same signer.
func (d *Draft) Sign(s *signed.Signer, tip Tip, now time.Time) ([]events.Record, Head) {
	d.Prepare(s)
	records := make([]events.Record, 0, len(d.signed)+1)
	commit := d.commit
	add := func(subject string, data []byte) {
		tip = tip.extend(0, subject, data)
		records = append(records, events.Record{Seq: tip.Seq, Subject: subject, Data: data})
		commit.recordMarks = append(commit.recordMarks, tip.mark())
	}
	for _, r := range d.signed {
		add(r.Subject, r.Data)
	}
	commit.Time, commit.Written = now, tip
	add(s.Namespace.CommitSubject(), s.Sign(signed.Commit, nil, commit.encode()))
	return records, Head{Commit: commit.Number, Rekey: tip, Membership: commit.Membership}
}
