package audit

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/keygrove/keygrove/rekey"
)

// A MasterUse is all that depends on one master in a log.
type MasterUse struct {
	Current bool
	// Members counts those whose secrets still come from it.
	Members int
	// Epochs are those whose keys are stored under it, in order of group.
	Epochs []EpochRange
}

// An EpochRange is consecutive epochs of a group, and when data was sealed in them.
type EpochRange struct {
	Group       string
	First, Last uint64
	// Until is zero while Last is the group's current epoch.
	From, Until time.Time
}

// UseOf replays the log to find what depends on a master.
func (l *Log) UseOf(ctx context.Context, master rekey.MasterID) (MasterUse, error) {
	byGroup := map[string]EpochRange{}
	err := l.Replay(ctx, Observer{After: func(c *Commit) error {
		for _, r := range c.Rekeys {
			epochs, seen := byGroup[r.Group.Name]
			switch hasKey := r.Group.Tree.Len() > 0; {
			case hasKey && l.ledger.Master() == master:
				if !seen {
					epochs = EpochRange{Group: r.Group.Name, First: r.Group.Epoch, From: c.Time}
				}
				epochs.Last, epochs.Until = r.Group.Epoch, time.Time{}
			case seen && epochs.Until.IsZero():
				epochs.Until = c.Time
			default:
				continue
			}
			byGroup[r.Group.Name] = epochs
		}
		return nil
	}})
	return MasterUse{
		Current: l.ledger.Master() == master,
		Members: l.ledger.LeavesUnder(master),
		Epochs:  slices.SortedFunc(maps.Values(byGroup), func(a, b EpochRange) int { return strings.Compare(a.Group, b.Group) }),
	}, err
}
