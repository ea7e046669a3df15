package rekey

import (
	"fmt"
	"slices"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/wire"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/tree"
)

// A Header is what an epoch's [Context] is computed from. Because it holds the hash
// of the log, no mask is used twice even if the log is rolled back or two
// coordinators race.
type Header struct {
	Group    string
	Epoch    uint64
	Previous Context
	Rules    uint64
	Master   MasterID
	LogHash  Hash
	// Grafts says that backward secrecy is off, so that a new node may sit below
	// nodes that keep their keys.
	Grafts bool
}

// A Node is an inner node with a new key. Members on its left derive the secret
// from their child's; members on its right unmask it.
type Node struct {
	ID, Left, Right tree.ID
	// Wire is the node's secret as it is sent: masked with its right child's.
	Wire Masked
}

// An Event takes a group from one epoch to the next. It names no member.
type Event struct {
	Header
	// Root is zero if the group is empty. The epoch then has no key.
	Root tree.ID
	// Nodes have consecutive ids, and children come before their parents.
	Nodes []Node
	Tag   Tag
}

// MaxNodeSize is the most bytes that a Node takes in an encoded Event.
const MaxNodeSize = 2*10 + len(Masked{})

const (
	minNodeSize = 2 + len(Masked{})
	maxID       = 1 << 63
)

// NewEvent returns the structure of the event that announces the nodes just
// committed in t. [Sender.Fill] adds the key material.
func NewEvent(h Header, t *tree.Tree, committed []tree.Ref) *Event {
	e := &Event{Header: h, Nodes: make([]Node, len(committed))}
	if t.Len() > 0 {
		e.Root = t.ID(t.Root())
	}
	for i, node := range committed {
		left, right := t.Children(node)
		e.Nodes[i] = Node{ID: t.ID(node), Left: t.ID(left), Right: t.ID(right)}
	}
	return e
}

// Size returns the length of the event as it is published, signature included.
func (e *Event) Size() int {
	size := signed.Overhead + wire.UintLen(len(e.Group)) + len(e.Group) + wire.UintLen(e.Epoch) + len(e.Previous) +
		wire.UintLen(e.Rules) + len(e.Master) + len(e.LogHash) + 1 + wire.UintLen(e.Root) + wire.UintLen(len(e.Nodes))
	if e.Root != 0 {
		size += len(e.Tag)
	}
	if len(e.Nodes) > 0 {
		size += wire.UintLen(e.Nodes[0].ID)
	}
	for i := range e.Nodes {
		n := &e.Nodes[i]
		size += wire.UintLen(n.ID-n.Left) + wire.UintLen(n.ID-n.Right) + len(n.Wire)
	}
	return size
}

// SameStructure reports whether two events differ at most in key material.
func (e *Event) SameStructure(other *Event) bool {
	return e.Header == other.Header && e.Root == other.Root && slices.EqualFunc(e.Nodes, other.Nodes, func(a, b Node) bool {
		return a.ID == b.ID && a.Left == b.Left && a.Right == b.Right
	})
}

// Encode returns the event's one valid encoding.
func (e *Event) Encode() []byte {
	b := e.append(make([]byte, 0, e.Size()))
	if b = wire.AppendUint(b, e.Root); e.Root != 0 {
		b = append(b, e.Tag[:]...)
	}
	b = wire.AppendUint(b, len(e.Nodes))
	for i, n := range e.Nodes {
		if i == 0 {
			b = wire.AppendUint(b, n.ID)
		}
		// A child's id is written as its difference from the node's, which is one byte for a new child.
		b = append(wire.AppendUint(wire.AppendUint(b, n.ID-n.Left), n.ID-n.Right), n.Wire[:]...)
	}
	return b
}

func (h *Header) append(b []byte) []byte {
	b = wire.AppendUint(wire.AppendBytes(b, h.Group), h.Epoch)
	b = wire.AppendUint(append(b, h.Previous[:]...), h.Rules)
	b = append(append(b, h.Master[:]...), h.LogHash[:]...)
	return wire.AppendBool(b, h.Grafts)
}

// ParseEvent reads what Encode wrote, and nothing else.
func ParseEvent(body []byte) (*Event, error) {
	r := wire.NewReader(body)
	e := &Event{Header: Header{Group: readGroup(r), Epoch: r.Uint()}}
	r.Require(e.Epoch > 0, "epoch 0")
	r.Fill(e.Previous[:])
	r.Require(e.Epoch > 1 || e.Previous == Context{}, "a context before epoch 1")
	e.Rules = r.Uint()
	r.Fill(e.Master[:])
	r.Fill(e.LogHash[:])
	e.Grafts = r.Bool()
	if e.Root = tree.ID(r.Uint()); e.Root != 0 {
		r.Fill(e.Tag[:])
	}
	e.Nodes = make([]Node, r.Count(minNodeSize))
	r.Require(e.Root != 0 || len(e.Nodes) == 0, "nodes in an empty group")

	var id uint64
	if len(e.Nodes) > 0 {
		id = r.Uint()
		r.Require(id < maxID, "node id out of range")
	}
	for i := range e.Nodes {
		left, right := r.Uint(), r.Uint()
		r.Require(min(left, right) > 0 && max(left, right) < id && left != right, "impossible child")
		e.Nodes[i] = Node{ID: tree.ID(id), Left: tree.ID(id - left), Right: tree.ID(id - right)}
		r.Fill(e.Nodes[i].Wire[:])
		id++
	}
	if err := r.End(); err != nil {
		return nil, fmt.Errorf("rekey event: %w", err)
	}
	return e, nil
}

func readGroup(r *wire.Reader) string {
	group := r.Text()
	r.Require(events.CheckGroup(group) == nil, "invalid group name")
	return group
}
