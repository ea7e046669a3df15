package rekey

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"

	"github.com/keygrove/keygrove/internal/base/wire"
	"github.com/keygrove/keygrove/tree"
)

// A label gives each use of a hash or key its own domain. A zero byte ends the label
// in the input, so no label may contain one.
type label string

const (
	labelContext  label = "kg1 context"
	labelMasterID label = "kg1 master id"
	labelLeaf     label = "kg1 leaf"
	labelWrap     label = "kg1 wrap"
	labelNode     label = "kg1 node"
	labelMask     label = "kg1 mask"
	labelEpoch    label = "kg1 epoch"
	labelConfirm  label = "kg1 confirm"
	labelSeal     label = "kg1 seal"
	labelExport   label = "kg1 export"
	labelKeyID    label = "kg1 key id"
	labelWelcome  label = "kg1 welcome"
)

// with appends the label and the parts to b. Only the last part may vary in length.
func (l label) with(b []byte, parts ...[]byte) []byte {
	b = append(append(b, l...), 0)
	for _, part := range parts {
		b = append(b, part...)
	}
	return b
}

func xor(a, b [32]byte) (out [32]byte) {
	subtle.XORBytes(out[:], a[:], b[:])
	return out
}

// ID returns the master's public name.
func (m Master) ID() MasterID {
	id := derive(m, labelMasterID)
	return MasterID(id[:])
}

// Wrap masks an epoch's secret under the master, so that it can be stored.
func (m Master) Wrap(c Context, s Secret) Masked { return xor(s, derive(m, labelWrap, c[:])) }

// Unwrap undoes Wrap.
func (m Master) Unwrap(c Context, w Masked) Secret { return xor(w, derive(m, labelWrap, c[:])) }

func leafSecret(m Master, origin Hash, group string) Secret {
	return derive(m, labelLeaf, origin[:], []byte(group))
}

func nodeSecret(left Secret, c Context, id tree.ID) Secret {
	return deriveForNode(left, labelNode, c, id)
}

func nodeMask(right Secret, c Context, id tree.ID) Secret {
	return deriveForNode(right, labelMask, c, id)
}

func deriveForNode(child Secret, l label, c Context, id tree.ID) Secret {
	var number [8]byte
	binary.BigEndian.PutUint64(number[:], uint64(id))
	return derive(child, l, c[:], number[:])
}

func epochSecret(root Secret, c Context) Secret { return derive(root, labelEpoch, c[:]) }

func confirmation(epoch Secret) Tag {
	tag := derive(epoch, labelConfirm)
	return Tag(tag[:])
}

// Position returns the epoch that the header starts in a deployment.
func (h *Header) Position(deployment Hash) Position {
	var scratch [256]byte
	return Position{h.Epoch, sha256.Sum256(h.append(labelContext.with(scratch[:0], deployment[:])))}
}

func (p Position) append(b []byte) []byte {
	return append(wire.AppendUint(b, p.Epoch), p.Context[:]...)
}

func (p *Position) read(r *wire.Reader) {
	p.Epoch = r.Uint()
	r.Fill(p.Context[:])
}
