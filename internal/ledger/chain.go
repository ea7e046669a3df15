package ledger

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/wire"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/rekey"
)

// A Tip is a sequence of one stream, with the running hash of every record up to it.
type Tip struct {
	Seq  uint64
	Hash rekey.Hash
}

// A Head is where both streams stand at a commit.
type Head struct {
	// Commit counts the commits. The Head of an empty log has 0.
	Commit uint64
	// Rekey is at the commit record itself, so its hash covers the whole log.
	Rekey Tip
	// Membership is at the last event that was committed.
	Membership Tip
}

// String returns the commit's number and hash, which is all that an auditor need keep
// to prove later that the log has only grown.
func (h Head) String() string { return fmt.Sprintf("%d:%s", h.Commit, h.Rekey.Hash) }

// Origin returns the Head of a deployment's empty log.
func Origin(v signed.Verifier) Head {
	start := func(label string) Tip { return Tip{Hash: sha256.Sum256(slices.Concat([]byte(label), v.Deployment[:]))} }
	return Head{Rekey: start("kg1 rekey stream\x00"), Membership: start("kg1 membership stream\x00")}
}

// extend returns the tip after one more record. The time is in Unix nanoseconds. It
// is 0 in the rekey stream, whose records are hashed before they are stored.
func (t Tip) extend(time int64, subject string, data []byte) Tip {
	var scratch [256]byte
	b := binary.BigEndian.AppendUint64(append(scratch[:0], t.Hash[:]...), t.Seq+1)
	b = wire.AppendBytes(binary.BigEndian.AppendUint64(b, uint64(time)), subject)
	hash := sha256.New()
	hash.Write(b)
	hash.Write(data)
	return Tip{t.Seq + 1, rekey.Hash(hash.Sum(scratch[:0]))}
}

// CheckNext reports a record that does not directly follow the tip.
func (t Tip) CheckNext(stream string, r events.Record) error {
	if r.Seq == t.Seq+1 {
		return nil
	}
	problem := fmt.Sprintf("the record is missing or out of place: sequence %d comes after %d", r.Seq, t.Seq)
	return &Fault{Stream: stream, Seq: t.Seq + 1, Problem: problem}
}

// A mark is the start of the running hash at one record. A commit's hashes prove that
// something it covers was changed; its marks say which record.
type mark [2]byte

func (t Tip) mark() mark { return mark(t.Hash[:]) }
