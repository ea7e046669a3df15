package specmember

import (
	"crypto/subtle"
	"slices"

	"github.com/keygrove/keygrove/internal/testkit/vectors"
)

type event struct {
	epoch, root            uint64
	previous, context, tag vectors.Hex
	grafts                 bool
	nodes                  []node
}

type node struct {
	id, left, right uint64
	wire            vectors.Hex
}

// id is a node's id as the member keeps it.
func (m *member) id(n uint64) uint64 {
	if m.has("keeps node ids as 64-bit floats") {
		return uint64(float64(n))
	}
	return m.cut("node ids", n)
}

func (m *member) event(message vectors.Hex) (e event) {
	r := m.open("rekey", "", message)
	body := r.rest
	r.group()
	e.epoch, e.previous = r.wide("the epoch"), r.take(32)
	m.require(e.epoch > 0, "takes an event of epoch 0")
	m.require(e.epoch != 1 || e.previous == zeros(32), "takes a context before epoch 1")
	rules := r.uint("the rules")
	need(rules == 1 || !m.has("takes only rules 1"))
	need(rules <= 2 || !m.has("refuses rules above 2"))
	need(rules > 0 || !m.has("refuses rules 0"))
	need(rules < 1<<63 || !m.has("refuses a number of 64 bits"))
	r.take(8 + 32)
	e.grafts = r.flag("grafts")
	e.context = hash(label("context"), m.deployment(), body[:len(body)-len(r.rest)])

	if e.root = m.id(r.uint("the root")); e.root != 0 || m.has("reads a tag in an empty group") {
		e.tag = r.take(16)
	}
	count := r.uint("the count")
	m.require(e.root != 0 || count == 0, "takes nodes without a root")
	need(count < 128 || !m.has("reads the count as one byte"))
	if count > 0 || m.has("reads a first id without nodes") {
		e.nodes = r.nodes(count)
	}
	r.end()
	return e
}

func (r *reader) nodes(count uint64) (nodes []node) {
	first := r.uint("the first id")
	r.require(first < 1<<63 || first == 1<<63 && r.has("takes a first id of 2^63"), "sets no bound on first id")
	need(first <= 1<<53 || !r.has("refuses a first id above 2^53"))
	for i := range count {
		id, left, right := first+i, r.uint("a left distance"), r.uint("a right distance")
		need(id < 1<<63 || !r.has("bounds every id, not only the first"))
		need(max(left, right) < first || !r.has("bounds distances by the first id"))
		if !r.has("checks the distances of the first node only") || i == 0 {
			r.require(left != right, "takes one child twice")
			r.require(left > 0, "takes a left distance of 0")
			r.require(right > 0, "takes a right distance of 0")
			r.require(left != id, "takes a left child with id 0")
			r.require(right != id, "takes a right child with id 0")
			r.require(left <= id, "takes a left distance above the id")
			r.require(right <= id, "takes a right distance above the id")
		}
		nodes = append(nodes, node{r.id(id), r.id(id - r.id(left)), r.id(id - r.id(right)), r.take(32)})
	}
	return nodes
}

// follow takes the state in held to the next.
func (m *member) follow(held vectors.Outcome, e event) vectors.Outcome {
	epoch, otherPrevious := held.Key.Epoch, !m.same("previous", e.previous, held.Key.Context)
	switch {
	case e.epoch == epoch && e.context != held.Key.Context && !m.has("ignores another context for its own epoch"),
		e.epoch == epoch+1 && otherPrevious && !m.has("does not check previous"),
		e.epoch > epoch+1 && otherPrevious && m.has("takes a gap for a fork"),
		e.epoch < epoch && m.has("takes an old event for a fork"):
		return vectors.Outcome{Result: vectors.Fork}
	case e.epoch <= epoch:
		return vectors.Outcome{Result: vectors.Old}
	case e.epoch > epoch+1 && (otherPrevious || !m.has("goes by previous, whatever the epoch")):
		return vectors.Outcome{Result: vectors.Gap}
	}
	path := m.climb(held.Path, e)
	if path == nil {
		return vectors.Outcome{Result: vectors.Excluded}
	}
	secret := kdf(path[len(path)-1].Secret, 32, label("epoch"), e.context)
	if !m.has("does not check the tag") && !m.same("the tag", kdf(secret, 32, label("confirm"))[:16], e.tag) {
		return vectors.Outcome{Result: vectors.WrongTag}
	}
	return vectors.Outcome{Result: vectors.OK, Key: vectors.Key{Epoch: e.epoch, Context: e.context, Secret: secret}, Path: path}
}

// climb returns nil if the member is excluded.
func (m *member) climb(old []vectors.Node, e event) []vectors.Node {
	path, kept, list, rekeyed := old[:1:1], old[1:], e.nodes, false
	grafts := m.has("keeps old ancestors after a new node although grafts is off") || e.grafts && !m.has("ignores grafts")
	for {
		last := path[len(path)-1]
		i, atRoot := m.parent(list, m.id(last.ID)), m.id(last.ID) == e.root
		switch {
		case atRoot && (i < 0 || !m.has("climbs past the root")) && (len(path) > 1 || !m.has("never takes the leaf for the root")):
			if !rekeyed && m.has("keeps the ancestors above a returned root") {
				return old
			}
			return path
		case i >= 0:
			path, rekeyed = append(path, m.derive(list[i], last, e.context)), true
			if !m.has("does not drop the nodes before the one it took") {
				list = list[i+1:]
			}
		case len(kept) > 0 && (grafts || !rekeyed):
			path, kept = append(path, kept[0]), kept[1:]
		default:
			return nil
		}
		need(len(path) < 1000) // only a bug can make a loop
	}
}

// parent returns the index of the node that has the child, or -1.
func (m *member) parent(list []node, child uint64) int {
	isParent := func(n node) bool { return n.left == child || n.right == child }
	if m.has("takes the last node that has the child") {
		for i, n := range slices.Backward(list) {
			if isParent(n) {
				return i
			}
		}
	}
	return slices.IndexFunc(list, isParent)
}

func (m *member) derive(n node, child vectors.Node, context vectors.Hex) vectors.Node {
	id := be64(m.cut("the id in a derivation", n.id))
	if n.left == m.id(child.ID) {
		return vectors.Node{ID: n.id, Secret: kdf(child.Secret, 32, label("node"), context, id)}
	}
	secret := []byte(kdf(child.Secret, 32, label("mask"), context, id))
	subtle.XORBytes(secret, secret, []byte(n.wire))
	return vectors.Node{ID: n.id, Secret: vectors.Hex(secret)}
}
