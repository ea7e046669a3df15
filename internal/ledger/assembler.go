package ledger

import (
	"errors"
	"fmt"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/signed"
)

// A Batch is a commit with the records that it wrote, their hashes checked.
type Batch struct {
	Commit *Commit
	// Records holds neither the commit record nor strays.
	Records []events.Record
	// Strays counts the records before the batch that no coordinator committed. They
	// are hashed, so they cannot change, and otherwise skipped.
	Strays int
	Head   Head
	// Entries are the events that the commit covers. [Replay] fills them in.
	Entries []Entry
	// partial says that Records and Entries are those of one group: see [Assembler.Only].
	partial bool
	// KeyChange is set if the commit installs a signing key.
	KeyChange *KeyChange
}

// An Assembler turns the records of the rekey stream into batches.
type Assembler struct {
	verifier signed.Verifier // of the key in force
	former   []formerKey
	head     Head
	tip      Tip
	loose    []looseRecord // the newest records since head
	// badCommit is the first record since head that should have been a commit record.
	badCommit uint64
	late      error  // see LateCommit
	only      string // see Only
}

type looseRecord struct {
	events.Record
	mark mark
}

// NewAssembler returns an Assembler for the records that follow head. The Verifier is
// that of the key in force there.
func NewAssembler(v signed.Verifier, head Head) *Assembler {
	return &Assembler{verifier: v, head: head, tip: head.Rekey}
}

// Head returns the last commit.
func (a *Assembler) Head() Head { return a.head }

// Tip returns the last record, which is past the Head if records are loose.
func (a *Assembler) Tip() Tip { return a.tip }

// Add takes the next record, and returns a Batch if that record completes one.
func (a *Assembler) Add(r events.Record) (*Batch, error) {
	if r.Seq != a.tip.Seq+1 {
		return nil, a.tip.CheckNext(a.verifier.Namespace.RekeyStream(), r)
	}
	commit, err := a.nextCommit(r)
	if err != nil {
		return nil, err
	}
	written := a.tip
	a.tip = a.tip.extend(0, r.Subject, r.Data)
	if commit == nil {
		if len(a.loose) == MaxBatchRecords {
			a.loose = a.loose[1:]
		}
		a.loose = append(a.loose, looseRecord{r, a.tip.mark()})
		return nil, nil
	}
	records, err := a.claim(commit, written)
	if err != nil {
		return nil, err
	}
	head := Head{Commit: commit.Number, Rekey: a.tip, Membership: commit.Membership}
	batch := &Batch{Commit: commit, Records: records, Strays: int(written.Seq-a.head.Rekey.Seq) - len(records), Head: head}
	if batch.KeyChange, err = a.keyChange(commit, records); err != nil {
		return nil, err
	} else if batch.KeyChange != nil {
		a.former, a.verifier = append(a.former, formerKey{a.verifier, commit.Number}), a.verifier.Only(batch.KeyChange.Key)
	}
	*a = Assembler{verifier: a.verifier, former: a.former, only: a.only, head: head, tip: head.Rekey}
	return batch, nil
}

// nextCommit returns nil unless the record is a genuine commit newer than the head.
func (a *Assembler) nextCommit(r events.Record) (*Commit, error) {
	if r.Subject != a.verifier.Namespace.CommitSubject() {
		return nil, nil
	}
	body, err := a.verifier.Open(signed.Commit, nil, r.Data)
	if errors.Is(err, signed.ErrVersion) {
		return nil, fmt.Errorf("sequence %d: %w", r.Seq, err)
	}
	if err == nil {
		commit, err := ParseCommit(body)
		if errors.Is(err, signed.ErrVersion) {
			return nil, err
		} else if err != nil {
			return nil, a.fault(r, err.Error())
		}
		if commit.Number > a.head.Commit {
			return commit, nil
		}
	}
	if a.badCommit == 0 {
		a.badCommit = r.Seq
	}
	a.noteLateCommit(r)
	return nil, nil
}

// claim checks that the loose records end with the ones that the commit wrote.
func (a *Assembler) claim(c *Commit, written Tip) ([]events.Record, error) {
	if c.Number != a.head.Commit+1 {
		return nil, a.lostCommit(min(c.FirstRecord()-1, written.Seq+1))
	}
	if c.Written.Seq != written.Seq || len(c.recordMarks) > len(a.loose) {
		return nil, a.fault(events.Record{Seq: written.Seq + 1}, fmt.Sprintf(
			"commit %d was signed for sequence %d: records were added, dropped or moved after sequence %d",
			c.Number, c.Written.Seq+1, a.head.Rekey.Seq))
	}
	own := a.loose[len(a.loose)-len(c.recordMarks):]
	records := make([]events.Record, len(own))
	for i, r := range own {
		if r.mark != c.recordMarks[i] {
			problem := fmt.Sprintf("the record is not what commit %d wrote", c.Number)
			if i == 0 && r.Seq > a.head.Rekey.Seq+1 {
				problem += fmt.Sprintf(", or a stray one after sequence %d was changed", a.head.Rekey.Seq)
			}
			return nil, a.fault(r.Record, problem)
		}
		records[i] = r.Record
	}
	if c.Written != written {
		return nil, a.fault(own[len(own)-1].Record, fmt.Sprintf(
			"the records from sequence %d to here do not have the hash that commit %d signed", a.head.Rekey.Seq+1, c.Number))
	}
	return records, nil
}

// End returns a [*Fault] if the stream does not end with a commit.
func (a *Assembler) End() error {
	if a.tip == a.head.Rekey {
		return nil
	}
	return a.lostCommit(a.tip.Seq)
}

// lostCommit reports that the next commit record, last possible at seq, was not found.
func (a *Assembler) lostCommit(seq uint64) error {
	if a.late != nil {
		return a.late
	}
	problem := "no commit record follows"
	if a.badCommit != 0 {
		seq, problem = a.badCommit, "the commit record is out of place, or "+signed.ErrSignature.Error()
	}
	return a.fault(events.Record{Seq: max(seq, a.head.Rekey.Seq+1)},
		fmt.Sprintf("%s, so nothing vouches for the records after sequence %d", problem, a.head.Rekey.Seq))
}

// Loose returns the newest records that no commit covers yet.
func (a *Assembler) Loose() []events.Record {
	records := make([]events.Record, 0, len(a.loose))
	for _, r := range a.loose {
		if a.only == "" || a.isOwn(r.Record) {
			records = append(records, r.Record)
		}
	}
	return records
}

func (a *Assembler) fault(r events.Record, problem string) error {
	return recordFault(a.verifier.Namespace, r, problem)
}

func recordFault(ns events.Namespace, r events.Record, problem string) *Fault {
	f := &Fault{Stream: ns.RekeyStream(), Seq: r.Seq, Problem: problem}
	for _, topic := range []events.Topic{events.TopicRekey, events.TopicReceipts} {
		if group, ok := ns.Group(topic, r.Subject); ok && events.CheckGroup(group) == nil {
			f.Group = group
		}
	}
	return f
}
