package roster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/ask"
)

// Live is a group as the coordinator has it.
type Live struct {
	Members   Group
	MinWeight events.Weight
}

// Fetch asks a coordinator who is in a group.
func Fetch(ctx context.Context, lister ask.Lister, group string) (Live, error) {
	live := Live{Members: Group{}}
	err := lister.Members(ctx, group, func(page *ask.Page) {
		live.MinWeight = page.MinWeight
		for _, m := range page.Members {
			live.Members[m.Name] = Entry{KeyID: m.KeyID, Weight: m.Weight, Unmanaged: m.Replica}
		}
	})
	if err != nil {
		return live, fmt.Errorf("list the members of %s: %w", group, err)
	}
	return live, nil
}

// A Change is one step from a live group to its roster.
type Change struct {
	Group  string        `json:"group"`
	Op     events.Op     `json:"op"`
	Member string        `json:"member"`
	KeyID  events.KeyID  `json:"key_id,omitzero"`
	Weight events.Weight `json:"weight,omitzero"`
	// Line is that of the roster, and 0 for a leave.
	Line int `json:"line,omitzero"`
}

// Changes returns what makes a live group match the wanted one.
func (l Live) Changes(group string, wanted Group) (changes []Change) {
	for name, is := range l.Members {
		if _, stays := wanted[name]; !stays && !is.Unmanaged {
			changes = append(changes, Change{Group: group, Op: events.OpLeave, Member: name})
		}
	}
	for name, want := range wanted {
		is, present := l.Members[name]
		if want.Unmanaged || is.Unmanaged {
			continue
		} else if !present {
			changes = append(changes, Change{group, events.OpJoin, name, want.KeyID, want.Weight, want.Line})
			continue
		}
		if !want.KeyID.IsZero() && want.KeyID != is.KeyID {
			changes = append(changes, Change{group, events.OpRefresh, name, want.KeyID, 0, want.Line})
		}
		if want.Weight != 0 && want.Weight != is.Weight && max(want.Weight, l.MinWeight) != is.Weight {
			changes = append(changes, Change{group, events.OpReweigh, name, events.KeyID{}, want.Weight, want.Line})
		}
	}
	return changes
}

// Sort puts changes in the order in which they are sent. Those that take access away
// come first, so that an interrupted run has done them.
func Sort(changes []Change) {
	order := []events.Op{events.OpLeave, events.OpRefresh, events.OpJoin, events.OpReweigh}
	slices.SortFunc(changes, func(a, b Change) int {
		return cmp.Or(slices.Index(order, a.Op)-slices.Index(order, b.Op), strings.Compare(a.Group, b.Group), strings.Compare(a.Member, b.Member))
	})
}

// A RemovalLimit is the most that one run may remove from a group, as --max-remove gives it.
// The zero value allows a quarter of the group, or one member if that is more.
type RemovalLimit struct {
	given   bool
	percent float64
	count   int
}

// Set reads "10%" or "200".
func (m *RemovalLimit) Set(text string) (err error) {
	*m = RemovalLimit{given: true}
	if number, isShare := strings.CutSuffix(text, "%"); isShare {
		m.percent, err = strconv.ParseFloat(number, 64)
	} else {
		m.count, err = strconv.Atoi(text)
	}
	if inRange := m.count >= 0 && m.percent >= 0 && m.percent <= 100; err != nil || !inRange {
		return errors.New("give a share from 0% to 100%, or a number of members")
	}
	return nil
}

// check refuses too many leaves. The default limit does not apply to an empty roster, which
// needs --allow-empty.
func (m RemovalLimit) check(group string, live Live, wanted Group, changes []Change) error {
	if !m.given && len(wanted) == 0 {
		return nil
	} else if !m.given {
		m.percent, m.count = 25, 1
	}
	var size, leaves int
	for _, e := range live.Members {
		if !e.Unmanaged {
			size++
		}
	}
	for _, c := range changes {
		if c.Op == events.OpLeave {
			leaves++
		}
	}
	if allowed := max(m.count, int(m.percent*float64(size)/100)); leaves > allowed {
		return fmt.Errorf("the roster would remove %d of the %d members of %s, and may remove %d: if that is right, give --max-remove %.0f%%",
			leaves, size, group, allowed, math.Ceil(100*float64(leaves)/float64(size)))
	}
	return nil
}

// A Difference is what makes the live groups match a roster.
type Difference struct {
	Changes []Change
	// Refusal is set if the changes remove more than the limit.
	Refusal error
}

// Compare asks for each of the roster's groups, and finds their difference from it.
func (r *Roster) Compare(ctx context.Context, lister ask.Lister, limit RemovalLimit) (d Difference, err error) {
	for _, name := range r.Names() {
		live, err := Fetch(ctx, lister, name)
		if err != nil {
			return Difference{}, err
		}
		changes := live.Changes(name, r.Groups[name])
		d.Changes, d.Refusal = append(d.Changes, changes...), cmp.Or(d.Refusal, limit.check(name, live, r.Groups[name], changes))
	}
	Sort(d.Changes)
	return d, nil
}
