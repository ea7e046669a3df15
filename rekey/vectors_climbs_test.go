package rekey_test

import (
	"bytes"
	"fmt"
	"math"
	"slices"

	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/vectors"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/tree"
)

// A script makes rekey events of any shape for one member, with key material that fits.
type script struct {
	*craft
	steps   []vectors.Message
	key     rekey.EpochKey
	secrets map[tree.ID]rekey.Secret // of the nodes made so far; any other's is that of pathOf
	// header is that of the next event.
	header rekey.Header
}

// children are the left and the right child of a new node.
type children [2]tree.ID

func (c *craft) newScript(key rekey.EpochKey) *script {
	return &script{craft: c, key: key, secrets: map[tree.ID]rekey.Secret{}, header: rekey.Header{
		Group: group, Epoch: key.Epoch + 1, Previous: key.Context, Rules: 1, Master: rekey.MasterID{1}, LogHash: arbitrary("log"),
	}}
}

func (c *craft) addHistory(comment string, epoch uint64, path rekey.Path, write func(*script)) {
	s := c.newScript(keyAt(epoch))
	write(s)
	c.file.Histories = append(c.file.Histories, vectors.History{Comment: comment, Key: keyVectorOf(keyAt(epoch)), Path: pathVectorOf(path), Steps: s.steps})
}

func (s *script) secret(id tree.ID) rekey.Secret {
	if secret, made := s.secrets[id]; made {
		return secret
	}
	return pathOf(id)[0].Secret
}

// event returns the next event, whose new nodes have ids from first.
func (s *script) event(root, first tree.ID, nodes ...children) *rekey.Event {
	e := &rekey.Event{Header: s.header, Root: root}
	context := e.Position(s.log.Signer.Deployment).Context
	for i, n := range nodes {
		id := first + tree.ID(i)
		s.secrets[id] = rekey.NodeSecret(s.secret(n[0]), context, id)
		e.Nodes = append(e.Nodes, rekey.Node{ID: id, Left: n[0], Right: n[1], Wire: rekey.Xor(s.secrets[id], rekey.NodeMask(s.secret(n[1]), context, id))})
	}
	return s.tagged(e, root)
}

// tagged gives the event the tag that a member gets who takes the node for the root.
func (s *script) tagged(e *rekey.Event, root tree.ID) *rekey.Event {
	e.Tag = rekey.Confirmation(rekey.EpochSecret(s.secret(root), e.Position(s.log.Signer.Deployment).Context))
	return e
}

// advance makes the event the latest, and returns it signed.
func (s *script) advance(e *rekey.Event) vectors.Hex {
	p := e.Position(s.log.Signer.Deployment)
	s.key = rekey.EpochKey{Position: p, Secret: rekey.EpochSecret(s.secret(e.Root), p.Context)}
	s.header.Epoch, s.header.Previous = p.Epoch+1, p.Context
	return s.signBody(e.Encode())
}

func (s *script) signBody(body []byte) vectors.Hex { return s.sign(signed.Rekey, nil, body) }

// leads adds an event after which the member holds the nodes of the path.
func (s *script) leads(comment string, e *rekey.Event, path ...tree.ID) {
	message, held := s.advance(e), pathOf(path...)
	for i := range held {
		held[i].Secret = s.secret(held[i].ID)
	}
	s.steps = append(s.steps, vector(comment, message, vectors.Outcome{Result: vectors.OK, Key: keyVectorOf(s.key), Path: pathVectorOf(held)}))
}

func (s *script) fails(comment string, result vectors.Result, e *rekey.Event) {
	s.steps = append(s.steps, bad(comment, result, s.signBody(e.Encode())))
}

// under runs write with a changed header.
func (s *script) under(change func(*rekey.Header), write func()) {
	kept := s.header
	change(&s.header)
	write()
	s.header = kept
}

func (c *craft) addRekeys() {
	c.addHistory("each choice of the climb", 5, pathOf(1, 10, 11, 12), climbs)
	c.addHistory("ids of every size", 127, pathOf(1<<16+1, 1<<32+1), largeIDs)
	c.addHistory("headers, and the order of the checks", 1<<32-1, pathOf(1, 10), headers)
	c.addHistory("events that are signed, but malformed", 1, pathOf(1, 10), malformedEvents)
}

func climbs(s *script) {
	s.fails("an old ancestor above a new node, with grafts off", vectors.Excluded, s.event(12, 20, children{1, 2}))
	s.fails("a new root above such an ancestor", vectors.Excluded, s.event(21, 20, children{1, 2}, children{12, 3}))
	s.header.Grafts = true
	s.leads("the same with grafts on", s.event(21, 20, children{1, 2}, children{12, 3}), 1, 20, 10, 11, 12, 21)
	s.fails("a node that is listed before one already taken", vectors.Excluded, s.event(30, 30, children{20, 4}, children{1, 5}))
	s.header.Grafts = false
	s.fails("grafts off again", vectors.Excluded, s.event(21, 30, children{2, 1}))
	s.leads("no node, and the same root", s.event(21, 0), 1, 20, 10, 11, 12, 21)
	s.leads("no node, and an ancestor as the root", s.event(11, 0), 1, 20, 10, 11)
	s.fails("the root that was dropped", vectors.Excluded, s.event(21, 0))
	s.leads("the first of two nodes with the same child", s.event(32, 30, children{4, 10}, children{10, 5}, children{30, 31}), 1, 20, 10, 30, 32)
	s.leads("a node above the root", s.event(40, 40, children{20, 6}, children{40, 7}), 1, 20, 40)
	s.fails("a new root that is not above the member", vectors.Excluded, s.event(51, 50, children{1, 8}, children{2, 3}))
	e := s.event(50, 50, children{8, 1})
	e.Nodes[0].Wire[31]++
	s.fails("a changed wire on the member's path", vectors.WrongTag, e)
	e = s.event(50, 50, children{1, 8})
	e.Tag[15]++
	s.fails("a change in the tag's last byte", vectors.WrongTag, e)
	s.fails("an empty group", vectors.Excluded, s.event(0, 0))
	s.leads("the leaf as the root", s.event(1, 0), 1)

	many := slices.Repeat([]children{{2, 3}}, 128)
	s.leads("129 nodes", s.event(188, 60, append(many, children{187, 1})...), 1, 188)
}

func largeIDs(s *script) {
	const leaf, parent, bound = 1<<16 + 1, 1<<32 + 1, 1 << 63
	s.fails("a root that is the leaf in its low 16 bits", vectors.Excluded, s.tagged(s.event(1<<17+1, 0), leaf))
	s.fails("a root that is the parent in its low 32 bits", vectors.Excluded, s.tagged(s.event(1<<33+1, 0), parent))
	s.leads("children that are the leaf in their low bits", s.event(1<<40+2, 1<<40, children{1, leaf + 1<<32}, children{leaf, 2}, children{1 << 40, 1<<40 + 1}),
		leaf, 1<<40+1, 1<<40+2)
	s.leads("an id of 53 bits", s.event(large, large, children{3, 1<<40 + 1}), leaf, 1<<40+1, large)

	// These ids are not exact as JSON numbers, so no expected path has them.
	s.fails("children whose distances are equal as 64-bit floats", vectors.Excluded, s.event(1<<62, 1<<62, children{5, 6}))
	e := s.event(bound-1, bound-1, children{leaf, 2})
	e.Tag[0]++
	s.fails("the highest first id, with a changed tag", vectors.WrongTag, e)
	s.fails("a later node with id 2^63", vectors.Excluded, s.event(bound, bound-1, children{2, 3}, children{4, 5}))
	s.fails("a first id of 2^63", vectors.Invalid, s.event(bound, bound, children{leaf, 2}))
	s.fails("a first id of 2^64 - 1", vectors.Invalid, s.event(math.MaxUint64, math.MaxUint64, children{leaf, 2}))
	s.fails("a root of 2^64 - 1", vectors.Excluded, s.event(math.MaxUint64, 0))
}

func headers(s *script) {
	id := tree.ID(19)
	next := func() *rekey.Event { id++; return s.event(id, id, children{1, 2}) }
	try := func(comment string, result vectors.Result, change func(*rekey.Header)) {
		s.under(change, func() { s.fails(comment, result, next()) })
	}
	for _, s.header.Rules = range []uint64{2, 0, 300, math.MaxUint64} {
		e := next()
		s.leads(fmt.Sprint("rules ", s.header.Rules), e, 1, e.Root)
	}
	s.header.Master = rekey.MasterID{7: 2}
	latest := next()
	s.leads("another master", latest, 1, latest.Root)

	try("a change in the last byte of previous", vectors.Fork, func(h *rekey.Header) { h.Previous[31]++ })
	try("the next epoch in its low 32 bits", vectors.Gap, func(h *rekey.Header) { h.Epoch += 1 << 32 })
	try("a gap, though previous is the member's context", vectors.Gap, func(h *rekey.Header) { h.Epoch++ })
	try("a long past epoch of another history", vectors.Old, func(h *rekey.Header) { h.Epoch -= 1 << 32 })
	try("epoch 1", vectors.Old, func(h *rekey.Header) { h.Epoch, h.Previous = 1, rekey.Context{} })
	try("epoch 1 with a context before it", vectors.Invalid, func(h *rekey.Header) { h.Epoch = 1 })
	try("epoch 0 with no context before it", vectors.Invalid, func(h *rekey.Header) { h.Epoch, h.Previous = 0, rekey.Context{} })
	try("this epoch with another master", vectors.Fork, func(h *rekey.Header) { *h = latest.Header; h.Master[0]++ })
	try("this epoch with grafts on", vectors.Fork, func(h *rekey.Header) { *h = latest.Header; h.Grafts = true })
	for _, other := range otherGroups {
		try("an event for the group "+other, vectors.Invalid, func(h *rekey.Header) { h.Group = other })
	}
	try("a gap in another group", vectors.Invalid, func(h *rekey.Header) { h.Group, h.Epoch = "dev", h.Epoch+1 })
	s.fails("this epoch's header with other nodes", vectors.Old, &rekey.Event{Header: latest.Header, Root: 1})
	s.steps = append(s.steps, bad("this epoch's event with a byte after it", vectors.Invalid, s.signBody(append(latest.Encode(), 0))))
	e := next()
	s.leads("the genuine next event", e, 1, e.Root)
}

func malformedEvents(s *script) {
	for _, c := range []struct {
		comment string
		second  children
	}{
		{"a left distance of 0", children{21, 3}}, {"a right distance of 0", children{3, 21}},
		{"a left child with id 0", children{0, 3}}, {"a right child with id 0", children{3, 0}},
		{"a left distance above the id", children{math.MaxUint64, 3}}, {"a right distance above the id", children{3, math.MaxUint64}},
		{"one child twice", children{3, 3}},
	} {
		s.fails(c.comment+", in a node that the member does not use", vectors.Invalid, s.event(20, 20, children{1, 2}, c.second))
	}
	s.fails("a first id of 0", vectors.Invalid, &rekey.Event{Header: s.header, Root: 10, Nodes: []rekey.Node{{Left: math.MaxUint64, Right: math.MaxUint64 - 1}}})

	e := s.event(20, 20, children{2, 1})
	header := fields{
		number("the group's length", len(group)), raw([]byte(group)), number("epoch", e.Epoch), raw(e.Previous[:]),
		number("rules", e.Rules), raw(e.Master[:], e.LogHash[:]), number("grafts", 0),
	}
	body := append(slices.Clone(header), number("root", 20), raw(e.Tag[:]), number("count", 1), number("first id", 20),
		number("left", 18), number("right", 19), raw(e.Nodes[0].Wire[:]))
	s.steps = slices.Concat(s.steps, body.padded(s.signBody), s.badFrames(signed.Rekey, nil, body.encode()), []vectors.Message{
		bad("a flag of 3", vectors.Invalid, s.signBody(body.with("grafts", 3))),
		bad("rules of 65 bits", vectors.Invalid, s.signBody(body.with("rules", append(bytes.Repeat([]byte{0x81}, 9), 2)...))),
		bad("fewer nodes counted than sent", vectors.Invalid, s.signBody(body.with("count", 0))),
		bad("a first id without nodes", vectors.Invalid, s.signBody(append(s.event(10, 0).Encode(), 20))),
		bad("a tag without a root", vectors.Invalid, s.signBody(slices.Concat(header.encode(), []byte{0}, e.Tag[:], []byte{0}))),
		bad("a root without a tag", vectors.Invalid, s.signBody(append(header.encode(), 10, 0))),
		bad("an empty group without a count", vectors.Invalid, s.signBody(append(header.encode(), 0))),
	})
	s.leads("the greatest distance that a later node can have", s.event(21, 20, children{2, 3}, children{20, 1}), 1, 21)
}
