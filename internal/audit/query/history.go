package query

import (
	"context"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/projection"
)

// A History is all the events and memberships of one member, oldest first.
type History struct {
	Member      string        `json:"member"`
	Memberships []*Membership `json:"memberships"`
	// Events includes those that were not applied, since a refused leave leaves someone in.
	Events []*Change `json:"events"`
	Losses
}

// A Membership runs from a join to its leave, if there is one yet.
type Membership struct {
	Group  string  `json:"group"`
	Joined *Change `json:"joined"`
	Left   *Change `json:"left,omitzero"`
	// CouldRead has a span for each identity. A member with none could fetch no key.
	CouldRead []Span `json:"could_read"`
	// BackwardSecrecy is false if what the member was given may open earlier epochs too.
	BackwardSecrecy bool `json:"backward_secrecy"`
	// RemovalSeconds is that of Left.
	RemovalSeconds *float64 `json:"removal_seconds,omitzero"`

	// KeyID and Since are those of a member that is still in, and has an identity. Since
	// is the first epoch that it is still entitled to, which a shorter history moves up.
	KeyID events.KeyID `json:"key_id,omitzero"`
	Since uint64       `json:"since,omitzero"`

	// identity is the present one. Its First is 0 until it has been committed.
	identity Span
}

// A Span is the epochs that one identity could read.
type Span struct {
	KeyID events.KeyID `json:"key_id"`
	Epochs
	// Shared counts those from before the identity joined, which it could read by shared history.
	Shared uint64 `json:"shared_epochs,omitzero"`
}

// Readable returns the epochs of all of CouldRead, which are one range: each identity
// takes over where the last left off.
func (m *Membership) Readable() (all Epochs, ok bool) {
	for i, span := range m.CouldRead {
		if all.Last = span.Last; i == 0 || span.First < all.First {
			all.First = span.First
		}
	}
	return all, len(m.CouldRead) > 0
}

// MemberHistory follows a member through one group, or through all if group is empty.
func MemberHistory(ctx context.Context, t Timeline, member, group string) (*History, error) {
	h := historyBuilder{History: History{Member: member, Memberships: []*Membership{}, Events: []*Change{}}, current: map[string]*Membership{}}
	err := t.Replay(ctx, audit.Observer{
		Event: func(e audit.Event, result projection.Result) error {
			if e.Event.Member == member && (group == "" || e.Group == group) {
				h.add(e, result)
			}
			return nil
		},
		After: func(c *audit.Commit) error {
			h.commit(c, t.State())
			return h.observe(c)
		},
	})
	if err != nil {
		return nil, err
	}
	for _, m := range h.Memberships {
		if m.Left != nil {
			m.RemovalSeconds = m.Left.RemovalSeconds
		} else if g := t.State().Group(m.Group); !m.identity.KeyID.IsZero() {
			now, _ := g.Member(member)
			m.KeyID, m.Since = now.KeyID, now.Since
			m.endIdentity(g.Epoch)
		}
		if epochs, ok := m.Readable(); ok {
			h.include(m.Group, epochs)
		}
	}
	return &h.History, nil
}

type historyBuilder struct {
	History
	current map[string]*Membership // by group
	pending uncommitted
}

func (h *historyBuilder) add(e audit.Event, result projection.Result) {
	change := h.pending.add(e, result)
	h.Events = append(h.Events, change)
	g := result.Group
	if g == nil {
		return
	}
	if change.Op == events.OpJoin {
		h.current[g.Name] = &Membership{Group: g.Name, Joined: change, CouldRead: []Span{}, BackwardSecrecy: g.Settings.BackwardSecrecy}
		h.Memberships = append(h.Memberships, h.current[g.Name])
	}
	m := h.current[g.Name]
	now, present := g.Member(h.Member)
	if now.KeyID != m.identity.KeyID {
		m.endIdentity(g.Epoch) // the current commit will start the next
		m.identity = Span{KeyID: now.KeyID}
	}
	if !present {
		m.Left = change
		delete(h.current, g.Name)
	}
}

// commit records the first epoch that a new identity may fetch. That can only move forward later.
func (h *historyBuilder) commit(c *audit.Commit, state *projection.State) {
	for _, change := range h.pending {
		if m := h.current[change.Group]; m != nil && m.identity.First == 0 {
			g := state.Group(m.Group)
			now, _ := g.Member(h.Member)
			m.identity.First, m.identity.Shared = now.Since, g.Epoch-now.Since
		}
	}
	h.pending.commit(c, state)
}

// endIdentity leaves out an identity that came and went within one commit.
func (m *Membership) endIdentity(last uint64) {
	if m.identity.Last = last; !m.identity.KeyID.IsZero() && m.identity.First != 0 {
		m.CouldRead = append(m.CouldRead, m.identity)
	}
}
