package rekey

import (
	"fmt"
	"runtime"
	"slices"

	"github.com/keygrove/keygrove/internal/base/parallel"
	"github.com/keygrove/keygrove/internal/base/wire"
	"github.com/keygrove/keygrove/tree"
)

// A Sender is the coordinator's side of one group's key schedule. It remembers where
// each key in the tree came from, which is public, and derives secrets only when
// asked. So replay can follow a log without any master, and derive keys once at the
// end. It is not safe for concurrent use.
type Sender struct {
	group    string
	tree     *tree.Tree
	position Position
	leaves   []leafOrigin // by slot
	nodes    []nodeKey    // by slot
}

type leafOrigin struct {
	master  MasterID
	logHash Hash // at the join or refresh
}

type nodeKey struct {
	context Context // in which the node was made
	secret  Secret  // zero until derived
}

// NewSender returns the Sender of a group that has no epoch yet.
func NewSender(group string, t *tree.Tree) *Sender { return &Sender{group: group, tree: t} }

// Format keeps the nodes' secrets out of anything printed: fmt does not call the
// Format method of an unexported field.
func (s Sender) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "keys of group %s at epoch %d", s.group, s.position.Epoch)
}

// Position returns the group's latest epoch.
func (s *Sender) Position() Position { return s.position }

// SetLeaf gives a leaf that has joined or been refreshed its new secret.
func (s *Sender) SetLeaf(leaf tree.Ref, master MasterID, logHash Hash) {
	*slot(&s.leaves, leaf) = leafOrigin{master, logHash}
}

// LeafMaster returns the master that a leaf's secret comes from.
func (s *Sender) LeafMaster(leaf tree.Ref) MasterID { return s.leaves[leaf.Slot()].master }

// Advance moves to the epoch in which the nodes just committed were made.
func (s *Sender) Advance(p Position, committed []tree.Ref) {
	s.position = p
	for _, node := range committed {
		*slot(&s.nodes, node) = nodeKey{context: p.Context}
	}
}

// Fill adds the key material to the event of the latest epoch, and returns the
// epoch's secret. The error is a [*MissingMasterError].
func (s *Sender) Fill(masters Masters, e *Event, committed []tree.Ref) (Secret, error) {
	if s.tree.Len() == 0 {
		return Secret{}, nil
	}
	// The nodes are in post-order, so two runs of them share no subtree, but for the
	// ancestors of the node at which a run ends. Those wait until the runs are done.
	var spanning map[tree.Ref]bool
	if len(committed) > runNodes {
		spanning = map[tree.Ref]bool{}
	}
	for end := runNodes; end < len(committed); end += runNodes {
		for node := s.tree.Parent(committed[end-1]); node != tree.None && !spanning[node]; node = s.tree.Parent(node) {
			spanning[node] = true
		}
	}
	err := parallel.Chunks(len(committed), runNodes, func(from, to int) (err error) {
		for i := from; i < to && err == nil; i++ {
			if i%prefetchNodes == 0 {
				runtime.KeepAlive(s.prefetch(committed[i:min(i+prefetchNodes, to)]))
			}
			if !spanning[committed[i]] {
				err = s.fillNode(masters, committed[i], &e.Nodes[i])
			}
		}
		return err
	})
	for i := 0; i < len(committed) && err == nil; i++ {
		if spanning[committed[i]] {
			err = s.fillNode(masters, committed[i], &e.Nodes[i])
		}
	}
	if err != nil {
		return Secret{}, err
	}
	key, err := s.EpochKey(masters)
	if err != nil {
		return Secret{}, err
	}
	e.Tag = confirmation(key.Secret)
	return key.Secret, nil
}

func (s *Sender) fillNode(masters Masters, node tree.Ref, sent *Node) error {
	secret, err := s.secret(masters, node)
	if err != nil {
		return err
	}
	_, right := s.tree.Children(node)
	rightSecret, err := s.secret(masters, right)
	if err != nil {
		return err
	}
	sent.Wire = xor(secret, nodeMask(rightSecret, s.position.Context, sent.ID))
	return nil
}

const (
	// runNodes is how many nodes one core takes at a time.
	runNodes      = 512
	prefetchNodes = 128
)

// prefetch loads the data of the nodes' children into the CPU cache. These loads run in
// parallel, whereas between hashes each cache miss would stall the next.
func (s *Sender) prefetch(nodes []tree.Ref) (read byte) {
	for _, node := range nodes {
		left, right := s.tree.Children(node)
		for _, child := range [...]tree.Ref{left, right} {
			if child.IsLeaf() {
				read ^= s.leaves[child.Slot()].logHash[0]
			} else {
				read ^= s.nodes[child.Slot()].context[0]
			}
		}
	}
	return read
}

// EpochKey returns the latest epoch's key. The group must not be empty.
func (s *Sender) EpochKey(masters Masters) (EpochKey, error) {
	root, err := s.secret(masters, s.tree.Root())
	if err != nil {
		return EpochKey{}, err
	}
	return EpochKey{s.position, epochSecret(root, s.position.Context)}, nil
}

// Path returns the keys that a leaf's member holds.
func (s *Sender) Path(masters Masters, leaf tree.Ref) (Path, error) {
	var path Path
	for node := leaf; node != tree.None; node = s.tree.Parent(node) {
		secret, err := s.secret(masters, node)
		if err != nil {
			return nil, err
		}
		path = append(path, NodeKey{s.tree.ID(node), secret})
	}
	return path, nil
}

func (s *Sender) secret(masters Masters, node tree.Ref) (Secret, error) {
	if node.IsLeaf() {
		origin := s.leaves[node.Slot()]
		master, ok := masters[origin.master]
		if !ok {
			return Secret{}, &MissingMasterError{origin.master}
		}
		return leafSecret(master, origin.logHash, s.group), nil
	}
	key := &s.nodes[node.Slot()]
	if key.secret == (Secret{}) {
		source, err := s.secret(masters, s.source(node))
		if err != nil {
			return Secret{}, err
		}
		key.secret = nodeSecret(source, key.context, s.tree.ID(node))
	}
	return key.secret, nil
}

// source returns what was the node's left child when the node was made. Grafts may
// have come between them since, each newer than the node and with the old child on
// its left.
func (s *Sender) source(node tree.Ref) tree.Ref {
	source, _ := s.tree.Children(node)
	for s.tree.ID(source) > s.tree.ID(node) {
		source, _ = s.tree.Children(source)
	}
	return source
}

// slot returns the node's element of a slice that runs parallel to the tree.
func slot[T any](items *[]T, node tree.Ref) *T {
	if missing := node.Slot() + 1 - len(*items); missing > 0 {
		*items = append(*items, make([]T, missing)...)
	}
	return &(*items)[node.Slot()]
}

// AppendBinary appends all that the Sender remembers, which includes no secret. The
// form is a cache for this release, not a stored format.
func (s *Sender) AppendBinary(b []byte) ([]byte, error) {
	const header = 64
	b = slices.Grow(b, header+len(s.leaves)*(len(MasterID{})+len(Hash{}))+len(s.nodes)*len(Context{}))
	b = wire.AppendUint(s.position.append(b), len(s.leaves))
	for _, leaf := range s.leaves {
		b = append(append(b, leaf.master[:]...), leaf.logHash[:]...)
	}
	b = wire.AppendUint(b, len(s.nodes))
	for _, node := range s.nodes {
		b = append(b, node.context[:]...)
	}
	return b, nil
}

// UnmarshalBinary restores what AppendBinary wrote for the same group and tree.
func (s *Sender) UnmarshalBinary(data []byte) error {
	r := wire.NewReader(data)
	s.position.read(r)
	s.leaves = make([]leafOrigin, r.Count(len(MasterID{})+len(Hash{})))
	for i := range s.leaves {
		r.Fill(s.leaves[i].master[:])
		r.Fill(s.leaves[i].logHash[:])
	}
	s.nodes = make([]nodeKey, r.Count(len(Context{})))
	for i := range s.nodes {
		r.Fill(s.nodes[i].context[:])
	}
	r.Require(s.tree.Len() == 0 || s.covers(s.tree.Root()), "a key without an origin")
	return r.End()
}

// covers reports whether the Sender knows where every key at or below node came from.
func (s *Sender) covers(node tree.Ref) bool {
	if node.IsLeaf() {
		return node.Slot() < len(s.leaves)
	}
	left, right := s.tree.Children(node)
	return node.Slot() < len(s.nodes) && s.source(node) != tree.None && s.covers(left) && s.covers(right)
}
