package query

import (
	"context"
	"strings"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/projection"
)

// A History is all that a log says of one member, oldest first.
type History struct {
	Member      string        `json:"member"`
	Memberships []*Membership `json:"memberships"`
	// Events includes those that were not applied, since a refused leave leaves someone in.
	Events []*Change `json:"events"`
}

// A Change is an event about a member.
type Change struct {
	Group string    `json:"group"`
	Op    events.Op `json:"op"`
	Word
	Committed time.Time      `json:"committed,omitzero"`
	Outcome   events.Outcome `json:"outcome"`
	Code      events.Code    `json:"code,omitzero"`
	// Epoch, of an applied event, is the group's once the event was committed.
	Epoch uint64 `json:"epoch,omitzero"`
}

// A Word says when an event was stored, and on whose word.
type Word struct {
	Sequence uint64    `json:"sequence"`
	Time     time.Time `json:"time,omitzero"`
	Actor    string    `json:"actor,omitzero"`
	Reason   string    `json:"reason,omitzero"`
}

func wordOf(e audit.Event) Word {
	// The texts are slices of the whole event, which need not stay in memory.
	return Word{e.Seq, e.Time, strings.Clone(e.Event.Actor), strings.Clone(e.Event.Reason)}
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
	// RemovalSeconds runs from when the server stored the leave to when the coordinator
	// signed the first key without the member, each by its own clock.
	RemovalSeconds *float64 `json:"removal_seconds,omitzero"`

	identity Span // the present one, whose Last is not known
}

// A Span is the epochs that one identity could read, both ends included.
type Span struct {
	KeyID events.KeyID `json:"key_id"`
	First uint64       `json:"first_epoch"`
	Last  uint64       `json:"last_epoch"`
}

// MemberHistory follows a member through one group, or through all if group is empty.
func MemberHistory(ctx context.Context, t Timeline, member, group string) (*History, error) {
	h := historian{History: History{Member: member, Memberships: []*Membership{}, Events: []*Change{}}, current: map[string]*Membership{}}
	err := t.Replay(ctx, audit.Observer{
		Event: func(e audit.Event, result projection.Result) error {
			if e.Event.Member == member && (group == "" || e.Group == group) {
				h.note(e, result)
			}
			return nil
		},
		After: func(c *audit.Commit) error {
			h.commit(c, t.State())
			return nil
		},
	})
	if err != nil {
		return nil, err
	}
	for name, m := range h.current {
		m.endIdentity(t.State().Group(name).Epoch)
	}
	for _, m := range h.Memberships {
		if m.Left != nil && !m.Left.Time.IsZero() {
			m.RemovalSeconds = new(m.Left.Committed.Sub(m.Left.Time).Seconds())
		}
	}
	return &h.History, nil
}

type historian struct {
	History
	current   map[string]*Membership // by group
	committed int                    // of Events
}

func (h *historian) note(e audit.Event, result projection.Result) {
	change := &Change{Group: e.Group, Op: e.Event.Op, Word: wordOf(e), Outcome: result.Receipt.Outcome, Code: result.Receipt.Code}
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
		m.endIdentity(g.Epoch) // the open commit will start the next
		m.identity = Span{KeyID: now.KeyID, First: now.Since}
	}
	if !present {
		m.Left = change
		delete(h.current, g.Name)
	}
}

func (h *historian) commit(c *audit.Commit, state *projection.State) {
	for _, change := range h.Events[h.committed:] {
		if change.Committed = c.Time; change.Outcome == events.Applied {
			change.Epoch = state.Group(change.Group).Epoch
		}
	}
	h.committed = len(h.Events)
}

// endIdentity leaves out an identity that came and went within one commit.
func (m *Membership) endIdentity(last uint64) {
	if m.identity.Last = last; !m.identity.KeyID.IsZero() && m.identity.First <= last {
		m.CouldRead = append(m.CouldRead, m.identity)
	}
}
