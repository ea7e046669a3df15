package audit

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit/archive"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/rekey"
)

// Options ask for checks beyond those that the public key allows.
type Options struct {
	// Masters, if not nil, are used to recompute every byte of key material.
	Masters rekey.Masters
	// Since, if not zero, is an earlier head that the log must have grown from.
	Since Checkpoint
	// Observer is told of each step. It must not stop the replay.
	Observer Observer
}

// A Report says how far a log was verified. After a fault, it covers the commits before.
type Report struct {
	OK        bool             `json:"ok"`
	Fault     *ledger.Fault    `json:"fault,omitzero"`
	Namespace events.Namespace `json:"namespace"`
	// Events counts the membership events that verified commits cover.
	Events      uint64     `json:"events"`
	Uncommitted uint64     `json:"uncommitted"`
	Commits     uint64     `json:"commits"`
	Head        Checkpoint `json:"head,omitzero"`
	HeadTime    time.Time  `json:"head_time,omitzero"`
	Rekeys      uint64     `json:"rekeys"`
	// Recomputed counts the rekeys whose key material was checked too.
	Recomputed uint64 `json:"recomputed"`
	// MissingMasters counts the others by the master that each was first found to need.
	MissingMasters map[rekey.MasterID]uint64 `json:"missing_masters,omitempty"`
	// Strays counts the records in the rekey stream that no coordinator committed.
	Strays     uint64     `json:"strays"`
	Recoveries []Recovery `json:"recoveries"`
	// NotChecked lists, as sentences, what OK does not cover.
	NotChecked []string `json:"not_checked"`
}

// Verify checks a server's log against a trusted key, as [Log.Verify] does.
func Verify[K signed.Keys](ctx context.Context, log *ops.Log, keys K, o Options) (*Report, error) {
	source, err := OpenLive(ctx, log)
	if err != nil {
		return nil, err
	}
	defer source.Close()
	l, err := Open(source, keys)
	if err != nil {
		return nil, err
	}
	return l.Verify(ctx, o)
}

// Verify replays the whole log with every check. The error is nil only if the log is
// intact. With a [*ledger.Fault] there is a Report too. Any other error says nothing about the log.
func (l *Log) Verify(ctx context.Context, o Options) (*Report, error) {
	if !l.trusted {
		return nil, errors.New("a log cannot be verified by the key that it claims for itself")
	}
	v := verification{log: l, options: o, missing: map[rekey.MasterID]uint64{}, Report: emptyReport(l.reader.source.Namespace())}
	checks := ledger.Checks{Signatures: true, Masters: o.Masters, Unchecked: func(_ ledger.Rekey, id rekey.MasterID) { v.missing[id]++ }}
	err := v.checkSince()
	if err == nil {
		err = l.replay(ctx, checks, o.Observer.Then(v.count))
	}
	if err == nil {
		err = l.reader.assembler.LateCommit()
	}
	if err == nil && l.head.Commit < o.Since.Commit {
		err = v.fault(l.head.Rekey.Seq+1, fmt.Sprintf(
			"the log ends at commit %d, and the earlier head is at commit %d: its tail was cut off", l.head.Commit, o.Since.Commit))
	}
	if err != nil && !errors.As(err, &v.Fault) {
		return nil, err
	}
	v.OK, v.Head, v.Commits, v.Events = err == nil, CheckpointOf(l.head), l.head.Commit, l.head.Membership.Seq
	v.Uncommitted, v.Strays = l.tail.Events, l.strays+l.tail.Strays
	v.NotChecked = v.notChecked()
	return &v.Report, err
}

// WrongKeyReport is the report on a log that [Open] refused with [ErrWrongKey].
func WrongKeyReport(ns events.Namespace) *Report {
	v := verification{log: &Log{}, Report: emptyReport(ns)}
	v.Fault = v.fault(1, ErrWrongKey.Error())
	v.NotChecked = v.notChecked()
	return &v.Report
}

func emptyReport(ns events.Namespace) Report {
	return Report{Namespace: events.Namespace(ns.String()), MissingMasters: map[rekey.MasterID]uint64{}, Recoveries: []Recovery{}}
}

type verification struct {
	Report
	log     *Log
	options Options
	missing map[rekey.MasterID]uint64 // in the commit being replayed
}

func (v *verification) count(c *Commit) error {
	v.HeadTime = c.Time
	v.Rekeys += uint64(len(c.Rekeys))
	if v.options.Masters != nil {
		v.Recomputed += uint64(len(c.Rekeys))
	}
	for id, rekeys := range v.missing {
		v.MissingMasters[id] += rekeys
		v.Recomputed -= rekeys
	}
	clear(v.missing)
	if c.Recovery != nil {
		v.Recoveries = append(v.Recoveries, *c.Recovery)
	}
	return v.checkSince()
}

func (v *verification) checkSince() error {
	since, head := v.options.Since, v.log.head
	if since == (Checkpoint{}) || since.Commit != head.Commit || since == CheckpointOf(head) {
		return nil
	}
	return v.fault(head.Rekey.Seq, fmt.Sprintf(
		"commit %d does not have the earlier head's hash: the log up to here was rewritten, or that head is another log's", head.Commit))
}

func (v *verification) fault(seq uint64, problem string) *ledger.Fault {
	return &ledger.Fault{Stream: archive.Rekey.In(v.Namespace), Seq: seq, Problem: problem}
}

// notChecked lists what the report does not cover.
func (v *verification) notChecked() []string {
	var caveats []string
	add := func(format string, args ...any) { caveats = append(caveats, fmt.Sprintf(format, args...)) }
	for id, rekeys := range v.MissingMasters {
		add("The key material of %s: master %s is not in the keyring.", text.Count(rekeys, "rekey"), id)
	}
	slices.Sort(caveats)
	if v.options.Masters == nil {
		add("The key material in rekeys: that needs the keyring.")
	}
	if !v.OK {
		add("Anything after the fault.")
	}
	if v.Uncommitted > 0 {
		add("%s after sequence %d, which no commit covers yet.", text.Count(v.Uncommitted, "event"), v.Events)
	}
	if v.Strays > 0 {
		add("%s in the rekey stream that no coordinator committed: someone else can write to it.", text.Count(v.Strays, "record"))
	}
	for _, seq := range v.log.respelled {
		add("The bytes that are not UTF-8 in the subject of event %d, which was rejected: the first release hashed each as U+FFFD. The next commit of a later release vouches for them.", seq)
	}
	for _, r := range v.Recoveries {
		add("What was lost after event %d, where an operator recovered the log with commit %d.", r.AfterEvent, r.Commit)
	}
	if v.OK {
		if e, _ := v.log.keys.Find(v.log.ledger.SigningKey()); e.Retired() {
			add("That this is the genuine log: it ends before commit %d, which replaced signing key %s. That key is retired, and whoever has it could have written this.", e.LastCommit, e.Key.ID())
		}
	}
	if since := v.options.Since; since == (Checkpoint{}) {
		add("That no commits were cut off the end: that needs an earlier head.")
	} else if v.OK {
		add("That no commits later than the earlier head, commit %d, were cut off the end.", since.Commit)
	}
	add("Who asked for an event: its actor and reason are the publisher's claim, and its publisher is the NATS server's.")
	return caveats
}
