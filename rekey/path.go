package rekey

import (
	"crypto/subtle"
	"errors"
	"slices"

	"github.com/keygrove/keygrove/tree"
)

// A NodeKey is the secret of one node.
type NodeKey struct {
	ID     tree.ID
	Secret Secret
}

// A Path is what a member holds: the keys from its leaf up to the root.
type Path []NodeKey

// Errors of [Path.Climb].
var (
	ErrExcluded     = errors.New("the rekey event leads this member to no key")
	ErrConfirmation = errors.New("the derived key does not match the rekey event's confirmation tag")
)

// Climb follows a rekey event, whose context is c, from the previous epoch's path. It
// returns the new path and the epoch's secret, and leaves p as it was. ErrExcluded
// means that the member was removed or refreshed: a welcome tells which.
func (p Path) Climb(e *Event, c Context) (Path, Secret, error) {
	if len(p) == 0 {
		return nil, Secret{}, ErrExcluded
	}
	next := append(make(Path, 0, len(p)+1), p[0])
	kept, nodes := p[1:], e.Nodes
	for rekeyed := false; ; {
		at := next[len(next)-1]
		if at.ID == e.Root {
			break
		}
		i := slices.IndexFunc(nodes, func(n Node) bool { return n.Left == at.ID || n.Right == at.ID })
		switch {
		case i >= 0:
			next, nodes, rekeyed = append(next, nodes[i].open(at, c)), nodes[i+1:], true
		case len(kept) > 0 && (!rekeyed || e.Grafts):
			next, kept = append(next, kept[0]), kept[1:]
		default:
			return nil, Secret{}, ErrExcluded
		}
	}
	secret := epochSecret(next[len(next)-1].Secret, c)
	if !e.Confirms(secret) {
		return nil, Secret{}, ErrConfirmation
	}
	return next, secret, nil
}

// Confirms reports whether a secret is that of the event's epoch.
func (e *Event) Confirms(secret Secret) bool {
	tag := confirmation(secret)
	return subtle.ConstantTimeCompare(tag[:], e.Tag[:]) == 1
}

// open returns the node's key, given either child's.
func (n Node) open(child NodeKey, c Context) NodeKey {
	if child.ID == n.Left {
		return NodeKey{n.ID, nodeSecret(child.Secret, c, n.ID)}
	}
	return NodeKey{n.ID, xor(n.Wire, nodeMask(child.Secret, c, n.ID))}
}
