package coordinator

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/projection"
)

const (
	maxPageBytes = 512 << 10
	// listTTL is how long a sorted list is kept after its last page was asked for.
	listTTL = 10 * time.Second
)

// A lister answers questions for lists. It keeps a long list between its pages, so that
// the cost of all pages follows the number of members, and not its square.
type lister struct {
	*Coordinator
	// copying lets one list be made at a time, since commits wait for each.
	copying chan struct{}
	kept    sync.Map // of group to *memberList
}

type memberList struct {
	through   uint64
	minWeight events.Weight
	members   []events.MemberStatus
	expiry    *time.Timer
}

func newLister(c *Coordinator) *lister {
	return &lister{Coordinator: c, copying: make(chan struct{}, 1)}
}

func (l *lister) statusOrPage(ctx context.Context, group string, q ask.Question) (answer ask.StatusOrPage, err error) {
	switch err := events.CheckGroup(group); {
	case q.List != nil && group == events.NoGroup:
		return l.groupsPage(ctx, q)
	case q.List != nil && err == nil:
		return l.membersPage(ctx, group, *q.List)
	}
	status, err := l.groupStatus(ctx, group, q)
	return ask.StatusOrPage{Status: &status}, err
}

// viewAllStored is [Coordinator.View] on a state that also holds every event stored
// before the call. A join that is waiting would otherwise outlast a removal.
func (l *lister) viewAllStored(ctx context.Context, f func(*projection.State)) (through uint64, err error) {
	ctx, cancel := context.WithTimeout(ctx, viewTimeout)
	defer cancel()
	last, err := l.requestLog.Membership.Last(ctx)
	if err != nil {
		return 0, err
	}
	if l.state.Load().await(ctx, func(at *position) bool { return at.Membership.Seq >= last }) != nil {
		return 0, &ask.Problem{Code: ask.Behind, Reason: "events are stored that are not committed yet"}
	}
	select {
	case l.copying <- struct{}{}:
		defer func() { <-l.copying }()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	err = l.View(ctx, func(at *ledger.Ledger, _ time.Time) error {
		if through = at.Membership().Seq; through < last {
			return errBehind
		}
		f(at.State())
		return nil
	})
	return through, err
}

func (l *lister) groupsPage(ctx context.Context, q ask.Question) (_ ask.StatusOrPage, err error) {
	page, room := &ask.Page{}, l.pageBytes()
	page.Through, err = l.viewAllStored(ctx, func(state *projection.State) {
		for g := range state.Groups() {
			if _, in := g.Member(q.Member); !in || g.Name <= q.List.After {
				continue
			} else if room <= 0 {
				page.Next = page.Groups[len(page.Groups)-1]
				return
			}
			page.Groups, room = append(page.Groups, g.Name), room-len(g.Name)-len(`"",`)
		}
	})
	return ask.StatusOrPage{Page: page}, err
}

func (l *lister) membersPage(ctx context.Context, group string, q ask.List) (ask.StatusOrPage, error) {
	kept, _ := l.kept.Load(group)
	list, _ := kept.(*memberList)
	if list == nil || q.After == "" || list.through < q.Through {
		var err error
		if list, err = l.listMembers(ctx, group); err != nil {
			return ask.StatusOrPage{}, err
		}
	}
	start, found := slices.BinarySearchFunc(list.members, q.After, func(m events.MemberStatus, name string) int { return strings.Compare(m.Name, name) })
	if found {
		start++
	}
	// JSON takes at most six bytes for each of a name, and under 200 for the rest of a member.
	end := start
	for room := l.pageBytes(); end < len(list.members) && room > 0; end++ {
		room -= 200 + 6*len(list.members[end].Name)
	}
	page := &ask.Page{Through: list.through, MinWeight: list.minWeight, Members: list.members[start:end]}
	if end < len(list.members) {
		page.Next = list.members[end-1].Name
		l.keep(group, list)
	}
	return ask.StatusOrPage{Page: page}, nil
}

func (l *lister) keep(group string, list *memberList) {
	if list.expiry == nil { // so no other request has the list yet
		list.expiry = time.AfterFunc(listTTL, func() { l.kept.CompareAndDelete(group, list) })
		if old, replaced := l.kept.Swap(group, list); replaced {
			old.(*memberList).expiry.Stop()
		}
	} else {
		list.expiry.Reset(listTTL)
	}
}

func (l *lister) listMembers(ctx context.Context, group string) (_ *memberList, err error) {
	list := &memberList{minWeight: events.DefaultMinWeight}
	list.through, err = l.viewAllStored(ctx, func(state *projection.State) {
		if g := state.Group(group); g != nil {
			list.minWeight, list.members = g.Settings.MinWeight, make([]events.MemberStatus, 0, g.Tree.Len())
			for m := range g.Members() {
				list.members = append(list.members, memberStatus(g, m))
			}
		}
	})
	slices.SortFunc(list.members, func(a, b events.MemberStatus) int { return strings.Compare(a.Name, b.Name) })
	return list, err
}

func memberStatus(g *projection.Group, m projection.Member) events.MemberStatus {
	return events.MemberStatus{Name: m.Name, Weight: events.Weight(g.Tree.Weight(m.Leaf)), KeyID: m.KeyID, Since: m.Since, Replica: m.Replica}
}

// pageBytes leaves room for the last item, which may overrun it, and for the rest of the answer.
func (l *lister) pageBytes() int {
	return int(max(1, min(maxPageBytes, l.requestJS.Conn().MaxPayload()/2)))
}
