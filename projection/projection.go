// Package projection folds membership events into groups and outcomes. Live work,
// recovery, audit and comparison all run this one fold. It holds no keys, does no
// I/O and reads no clock.
package projection

import (
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/tree"
)

// Rules is the version of the rules that this fold applies. Every commit records
// it. This package is the same under every version: they differ in how an event is read
// ([events.Namespace.Parse]), and in what the ledger adds to a receipt.
const Rules = 2

// A State is the fold of a log so far. It is not safe for concurrent use.
type State struct {
	defaults Settings
	groups   map[string]*Group
	ids      idWindow
	changed  []*Group // since the last Commit, in order of first change
}

// New returns the State of an empty log, in which new groups start with the given
// settings. A real log folds under [DefaultSettings]; others ask "what if".
func New(defaults Settings) *State {
	return &State{defaults: defaults, groups: map[string]*Group{}}
}

// Group returns the named group, or nil if no event for it was applied.
func (s *State) Group(name string) *Group { return s.groups[name] }

// Groups yields the groups in order of name.
func (s *State) Groups() iter.Seq[*Group] {
	return slices.Values(slices.SortedFunc(maps.Values(s.groups), func(a, b *Group) int {
		return strings.Compare(a.Name, b.Name)
	}))
}

// A Result is what one event did.
type Result struct {
	// Receipt lacks its Epoch, which is known only after [State.Commit].
	Receipt events.Receipt
	// Group is nil unless the event was applied.
	Group *Group
	// Leaf is the leaf that the event added, removed, refreshed or reweighed.
	Leaf tree.Ref
	// Keys is the number of inner keys that the event replaces, counted alone.
	Keys int
}

// Apply folds in the message at seq. Sequences must rise from call to call.
func (s *State) Apply(seq uint64, m *events.Message) Result {
	result := Result{Receipt: events.Receipt{Seq: seq}}
	if m.Event.ID != "" {
		if first := s.ids.note(seq, idScope(m), m.Event.ID); first != seq {
			result.Receipt.Outcome, result.Receipt.First = events.Duplicate, first
			return result
		}
	}
	result.Receipt.Outcome, result.Receipt.Ignored = events.Applied, m.Ignored
	rejection := m.Rejection
	if rejection == nil {
		rejection = s.apply(m, &result)
	}
	if rejection != nil {
		result.Receipt.Outcome = events.Rejected
		result.Receipt.Code, result.Receipt.Reason = rejection.Code, rejection.Reason
	}
	return result
}

// idScope keeps a service from using up the id of another publisher's event.
func idScope(m *events.Message) string {
	if m.Service != "" {
		return m.Group + "/" + m.Service
	}
	return m.Group
}

func (s *State) apply(m *events.Message, result *Result) *events.Rejection {
	g, exists := s.groups[m.Group]
	if !exists {
		g = newGroup(m.Group, s.defaults)
	}
	history := g.Settings.History
	if rejection := g.apply(m, result); rejection != nil {
		return rejection
	}
	if !exists {
		s.groups[g.Name] = g
	}
	op := m.Event.Op
	if op != events.OpReweigh && op != events.OpConfigure || g.Settings.History != history && g.Tree.Len() > 0 {
		if !g.changed {
			s.changed = append(s.changed, g)
		}
		g.changed, g.changedAt = true, m.Stored.UnixNano()
	}
	result.Group = g
	return nil
}

// A Rekey is a group's step to its next epoch.
type Rekey struct {
	Group *Group
	// Nodes are the new inner nodes, children first. The slice is valid until the
	// group's next Rekey.
	Nodes []tree.Ref
}

// Commit starts a new epoch in every group whose key must change, in the order in
// which they first changed. Where it is called decides epochs and node ids, but
// never a tree's shape or an event's outcome.
func (s *State) Commit() []Rekey {
	rekeys := make([]Rekey, len(s.changed))
	for i, g := range s.changed {
		g.past.endEpoch(g.changedAt, g.Settings.History)
		g.Epoch++
		g.changed = false
		rekeys[i] = Rekey{Group: g, Nodes: g.Tree.Commit()}
	}
	s.changed = s.changed[:0]
	return rekeys
}
