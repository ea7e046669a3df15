package projection

import (
	"cmp"
	"iter"
	"strings"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/tree"
)

// Settings are what configure events have made of a group.
type Settings struct {
	Algorithm       tree.Algorithm
	BackwardSecrecy bool
	MinWeight       events.Weight
	// History is zero if members share none, and [events.AllHistory] if they share all.
	History        time.Duration
	ReplicaTimeout time.Duration
}

// DefaultSettings returns the settings of a group that was never configured.
func DefaultSettings() Settings {
	return Settings{
		Algorithm: tree.Alg3, BackwardSecrecy: true, MinWeight: events.DefaultMinWeight,
		ReplicaTimeout: time.Duration(events.DefaultReplicaTimeout),
	}
}

// A Group is one key tree and its members. Only its [State] may change it.
type Group struct {
	Name     string
	Settings Settings
	// Epoch counts the group's keys. It is 0 until the first one is committed.
	Epoch uint64
	Tree  tree.Tree

	leaves     map[string]tree.Ref
	identities []identity // by leaf slot
	replicas   replicas
	past       pastEpochs
	changed    bool  // the key must be replaced at the next commit
	changedAt  int64 // when the last such change was stored, in Unix nanoseconds
}

type identity struct {
	keyID events.KeyID
	first uint64 // the first epoch in which it was a member
	added int64  // when its join or refresh was stored, in Unix nanoseconds
}

// A Member is a group's record of one member.
type Member struct {
	Name  string
	Leaf  tree.Ref
	KeyID events.KeyID // zero if the member can fetch no key
	// Since is the first epoch that this identity is entitled to. With shared history,
	// that is before its join, and moves up if the history is shortened.
	Since uint64
	// Replica says that the member enrolled itself, and expires.
	Replica bool
}

func newGroup(name string, settings Settings) *Group {
	return &Group{Name: strings.Clone(name), Settings: settings, leaves: map[string]tree.Ref{}}
}

// Member looks a member up by name.
func (g *Group) Member(name string) (Member, bool) {
	leaf, ok := g.leaves[name]
	if !ok {
		return Member{}, false
	}
	return g.member(name, leaf), true
}

// Members yields the members in no particular order.
func (g *Group) Members() iter.Seq[Member] {
	return func(yield func(Member) bool) {
		for name, leaf := range g.leaves {
			if !yield(g.member(name, leaf)) {
				return
			}
		}
	}
}

func (g *Group) member(name string, leaf tree.Ref) Member {
	id := g.identities[leaf.Slot()]
	return Member{Name: name, Leaf: leaf, KeyID: id.keyID, Since: g.past.firstOpenTo(id, g.Epoch), Replica: g.replicas.has(name)}
}

func (g *Group) register(leaf tree.Ref, id identity) {
	if missing := leaf.Slot() + 1 - len(g.identities); missing > 0 {
		g.identities = append(g.identities, make([]identity, missing)...)
	}
	g.identities[leaf.Slot()] = id
}

// These sentences are stored in receipts: see [events.Rejection].
var (
	alreadyMember = &events.Rejection{Code: events.CodeAlreadyMember, Reason: "the member is already in the group"}
	unknownMember = &events.Rejection{Code: events.CodeUnknownMember, Reason: "the member is not in the group"}
	groupEmpty    = &events.Rejection{Code: events.CodeGroupEmpty, Reason: "the group has no members, so it has no key to rotate"}
	groupNotEmpty = &events.Rejection{Code: events.CodeGroupNotEmpty, Reason: "backward_secrecy can change only while the group is empty"}
	reshapeGrafts = &events.Rejection{Code: events.CodeBadSetting, Reason: "reshape needs backward_secrecy on"}
)

// apply changes nothing if it rejects the event.
func (g *Group) apply(m *events.Message, result *Result) *events.Rejection {
	e := &m.Event
	switch e.Op {
	case events.OpConfigure:
		return g.configure(e.Settings, result)
	case events.OpRotate:
		if g.Tree.Len() == 0 {
			return groupEmpty
		}
		result.Keys = g.Tree.Rotate()
		return nil
	}

	leaf, present := g.leaves[e.Member]
	id := identity{e.KeyID, g.Epoch + 1, m.Stored.UnixNano()}
	switch {
	case e.Op == events.OpJoin && present:
		return alreadyMember
	case e.Op == events.OpJoin:
		if rejection := g.replicas.add(m); rejection != nil {
			return rejection
		}
		leaf, result.Keys = g.join(e)
		g.register(leaf, id)
	case !present:
		return unknownMember
	case e.Op == events.OpLeave:
		if rejection := g.replicas.remove(m); rejection != nil {
			return rejection
		}
		result.Keys = g.Tree.Leave(g.Settings.Algorithm, leaf)
		delete(g.leaves, e.Member)
	case e.Op == events.OpRefresh:
		result.Keys = g.Tree.Refresh(g.Settings.Algorithm, leaf)
		if !e.KeyID.IsZero() && e.KeyID != g.identities[leaf.Slot()].keyID {
			g.register(leaf, id)
		}
	case e.Op == events.OpReweigh:
		g.Tree.Reweigh(leaf, g.weight(e))
	}
	result.Leaf = leaf
	return nil
}

func (g *Group) join(e *events.Event) (leaf tree.Ref, keys int) {
	if g.Settings.BackwardSecrecy {
		leaf, keys = g.Tree.Join(g.Settings.Algorithm, g.weight(e))
	} else {
		leaf, keys = g.Tree.Graft(g.Settings.Algorithm, g.weight(e))
	}
	// The name is a slice of the whole event's text, which must not stay in memory.
	g.leaves[strings.Clone(e.Member)] = leaf
	return leaf, keys
}

func (g *Group) weight(e *events.Event) tree.Weight {
	return tree.Weight(max(cmp.Or(e.Weight, events.DefaultWeight), g.Settings.MinWeight))
}

func (g *Group) configure(change events.Settings, result *Result) *events.Rejection {
	next := g.Settings
	next.Algorithm = cmp.Or(tree.Algorithm(strings.Clone(string(change.Algorithm))), next.Algorithm)
	next.MinWeight = cmp.Or(change.MinWeight, next.MinWeight)
	next.ReplicaTimeout = cmp.Or(time.Duration(change.ReplicaTimeout), next.ReplicaTimeout)
	if change.History != 0 {
		next.History = max(time.Duration(change.History), 0)
	}
	if change.BackwardSecrecy != nil {
		next.BackwardSecrecy = *change.BackwardSecrecy
	}
	switch {
	case next.BackwardSecrecy != g.Settings.BackwardSecrecy && g.Tree.Len() > 0:
		return groupNotEmpty
	case next.Algorithm == tree.Reshape && !next.BackwardSecrecy:
		return reshapeGrafts
	}
	if next.History != g.Settings.History && g.Tree.Len() > 0 {
		result.Keys = g.Tree.Rotate() // so that the new setting has an epoch of its own
	}
	g.past.limitTo(next.History)
	g.Settings = next
	return nil
}
