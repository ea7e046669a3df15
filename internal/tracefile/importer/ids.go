package importer

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash"
	"hash/maphash"
	"strconv"
	"time"

	"github.com/keygrove/keygrove/internal/tracefile/trace"
)

const idBytes = 12

// A fileHash hashes a file's valid rows. What it hashes must never change, or a new release
// would apply an old import again.
type fileHash struct {
	file     hash.Hash
	text     []byte // the label, and then the current row
	labelEnd int
}

func newFileHash(label string) *fileHash {
	d := &fileHash{file: sha256.New(), text: fmt.Appendf(nil, "keygrove import %q\n", label)}
	d.labelEnd = len(d.text)
	d.file.Write(d.text)
	return d
}

// add returns the row's [rowHash], followed by the ID of a file that would end with it. The
// time is hashed too, since the same change on another day is another event.
func (d *fileHash) add(r *trace.Row) []byte {
	e, secrecy := &r.Event, ""
	if e.BackwardSecrecy != nil {
		secrecy = strconv.FormatBool(*e.BackwardSecrecy)
	}
	d.text = d.text[:d.labelEnd]
	for _, text := range [...]string{
		r.Time.UTC().Format(time.RFC3339Nano), r.Group, string(e.Op), e.Member, e.Weight.String(), e.KeyID.String(),
		string(e.Algorithm), secrecy, e.MinWeight.String(), e.ID, e.Actor, e.Reason,
	} {
		d.text = append(append(strconv.AppendInt(d.text, int64(len(text)), 10), ':'), text...)
	}
	d.file.Write(d.text[d.labelEnd:])

	soFar := d.file.Sum(nil)
	own := [sha256.Size]byte(soFar)
	if own[7] &^= 1; !r.Time.IsZero() {
		own = sha256.Sum256(d.text)
		own[7] |= 1
	}
	return append(own[:8], soFar[:idBytes]...)
}

func (d *fileHash) id() string { return hex.EncodeToString(d.file.Sum(nil)[:idBytes]) }

// maxIDs bounds memory. The fold remembers no more.
const maxIDs = 1_000_000

// idUses detects a column that is named id, but identifies people and not events. The fold
// would skip each one's leave as a duplicate of the join.
type idUses struct {
	seed  maphash.Seed
	first map[uint64]idUse
}

type idUse struct {
	line   int
	change uint64
}

func (u *idUses) check(r *trace.Row) error {
	if r.Event.ID == "" {
		return nil
	}
	if u.first == nil || len(u.first) == maxIDs {
		u.seed, u.first = maphash.MakeSeed(), map[uint64]idUse{}
	}
	id, change := maphash.Comparable(u.seed, [2]string{r.Group, r.Event.ID}), maphash.String(u.seed, r.Event.Change())
	switch first, used := u.first[id]; {
	case !used:
		u.first[id] = idUse{r.Line, change}
	case first.change != change:
		return fmt.Errorf("line %d has the id of line %d for another change, and would be skipped, so nothing was sent: "+
			"give each change its own id, or ignore the column with --column id=", r.Line, first.line)
	}
	return nil
}
