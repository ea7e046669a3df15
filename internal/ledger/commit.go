package ledger

import (
	"fmt"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/wire"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/rekey"
)

// A Commit is the signed record that ends a batch and vouches for all before it.
type Commit struct {
	Number uint64
	// Time is by the coordinator's clock, in whole microseconds.
	Time   time.Time
	Rules  uint64
	Master rekey.MasterID
	// Membership is at the last event that the commit covers.
	Membership Tip
	// Written is at the record just before the commit record.
	Written Tip
	// Wrapped holds an epoch secret for each rekey event of the batch, under Master.
	// That of an emptied group is zero.
	Wrapped []rekey.Masked

	// respelled is zero unless version 1 hashed an event under another subject than its own.
	// It is then a hash of those events' own subjects: see [Entry.Respelled].
	respelled rekey.Hash

	eventMarks  []mark // one for each event covered
	recordMarks []mark // one for each record of the batch
}

// FirstEvent returns the sequence of the first event that the commit covers. It is
// past Membership.Seq if the commit only installs a master or a signing key.
func (c *Commit) FirstEvent() uint64 { return c.Membership.Seq - uint64(len(c.eventMarks)) + 1 }

// FirstRecord returns the sequence of the batch's first record.
func (c *Commit) FirstRecord() uint64 { return c.Written.Seq - uint64(len(c.recordMarks)) + 1 }

func (c *Commit) encode() []byte {
	b := wire.AppendUint(wire.AppendUint(nil, c.Number), uint64(c.Time.UnixMicro()))
	b = append(wire.AppendUint(b, c.Rules), c.Master[:]...)
	b = appendMarks(c.Membership.append(b), c.eventMarks)
	b = appendMarks(c.Written.append(b), c.recordMarks)
	b = wire.AppendUint(b, len(c.Wrapped))
	for _, w := range c.Wrapped {
		b = append(b, w[:]...)
	}
	if c.respelled != (rekey.Hash{}) {
		b = append(b, c.respelled[:]...)
	}
	return b
}

// ParseCommit reads the body of a commit record.
func ParseCommit(body []byte) (*Commit, error) {
	r := wire.NewReader(body)
	c := &Commit{Number: r.Uint(), Time: time.UnixMicro(int64(r.Uint())), Rules: r.Uint()}
	r.Fill(c.Master[:])
	c.Membership, c.eventMarks = readTip(r), readMarks(r)
	r.Require(uint64(len(c.eventMarks)) <= c.Membership.Seq, "more events than sequences")
	c.Written, c.recordMarks = readTip(r), readMarks(r)
	r.Require(len(c.recordMarks) > 0 && len(c.recordMarks) < MaxBatchRecords &&
		uint64(len(c.recordMarks)) <= c.Written.Seq, "impossible number of records")
	c.Wrapped = make([]rekey.Masked, r.Count(len(rekey.Masked{})))
	for i := range c.Wrapped {
		r.Fill(c.Wrapped[i][:])
	}
	if rest := r.Rest(); c.Rules > projection.Rules {
		return nil, fmt.Errorf("commit %d uses version %d of the rules: %w", c.Number, c.Rules, signed.ErrVersion)
	} else if len(rest) > 0 {
		r.Require(c.Rules > 1 && len(rest) == len(c.respelled), "bytes after the end")
		copy(c.respelled[:], rest)
		r.Require(c.respelled != rekey.Hash{}, "empty hash of respelled subjects")
	}
	if err := r.End(); err != nil {
		return nil, fmt.Errorf("commit record: %w", err)
	}
	return c, nil
}

func (t Tip) append(b []byte) []byte { return append(wire.AppendUint(b, t.Seq), t.Hash[:]...) }

func readTip(r *wire.Reader) Tip {
	t := Tip{Seq: r.Uint()}
	r.Fill(t.Hash[:])
	return t
}

func appendMarks(b []byte, marks []mark) []byte {
	b = wire.AppendUint(b, len(marks))
	for _, m := range marks {
		b = append(b, m[:]...)
	}
	return b
}

func readMarks(r *wire.Reader) []mark {
	marks := make([]mark, r.Count(len(mark{})))
	for i := range marks {
		r.Fill(marks[i][:])
	}
	return marks
}

// OpenCommit returns the Commit in a record and the Head that it makes. It fails unless
// the record is genuine, and stored where it was signed for.
func OpenCommit(v signed.Verifier, r events.Record) (*Commit, Head, error) {
	body, err := v.Open(signed.Commit, nil, r.Data)
	if err != nil {
		return nil, Head{}, err
	}
	c, err := ParseCommit(body)
	if err != nil {
		return nil, Head{}, err
	}
	if c.Written.Seq+1 != r.Seq {
		return nil, Head{}, fmt.Errorf("commit %d was signed for sequence %d, not %d", c.Number, c.Written.Seq+1, r.Seq)
	}
	return c, Head{Commit: c.Number, Rekey: c.Written.extend(0, r.Subject, r.Data), Membership: c.Membership}, nil
}

// IsAt reports whether a record is the commit record of h. The hash decides, so no key is needed.
func (h Head) IsAt(r events.Record) bool {
	c, err := ParseCommit(signed.Body(r.Data))
	return err == nil && r.Seq == h.Rekey.Seq && h == Head{c.Number, c.Written.extend(0, r.Subject, r.Data), c.Membership}
}
