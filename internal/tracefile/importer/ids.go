package importer

import (
	"fmt"
	"hash/maphash"

	"github.com/keygrove/keygrove/internal/tracefile/trace"
)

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
