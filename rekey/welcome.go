package rekey

import (
	"crypto/hpke"
	"crypto/sha256"
	"fmt"

	"github.com/keygrove/keygrove/internal/base/wire"
	"github.com/keygrove/keygrove/tree"
)

// A Welcome is the answer to a Request that gets a key. All but its Head is sealed
// to the member's identity.
type Welcome struct {
	Head Head
	// Since is the first epoch that the identity is entitled to.
	Since uint64
	// Key is that of the epoch asked for.
	Key EpochKey
	// Path is empty if a past epoch was asked for.
	Path Path

	// The rest is only in the answer to a request with a Block.

	// Forked says that the request's Known is not an epoch of the log.
	Forked bool
	// Recovered says that the log has lost its tail at some time, and was recovered.
	Recovered bool
	// Others are keys of the block's other epochs, in rising order. Any may be left out.
	Others []EpochKey
}

// Seal encodes the welcome as the answer to a request. HPKE draws its own randomness.
func (w *Welcome) Seal(q *Request) ([]byte, error) {
	kem, err := q.PublicKey.Suite.kem()
	if err != nil {
		return nil, err
	}
	key, err := kem.NewPublicKey(q.PublicKey.Bytes)
	if err != nil {
		return nil, fmt.Errorf("the member's public key: %w", err)
	}
	b := w.secrets(q)
	defer clear(b)
	sealed, err := hpke.Seal(key, hpke.HKDFSHA256(), hpke.AES256GCM(), welcomeInfo(q), b)
	if err != nil {
		return nil, fmt.Errorf("seal the welcome: %w", err)
	}
	return append(w.Head.Encode(), sealed...), nil
}

func (w *Welcome) secrets(q *Request) []byte {
	b := append(w.Key.append(wire.AppendUint(nil, w.Since)), w.Key.Secret[:]...)
	b = wire.AppendUint(b, len(w.Path))
	for _, node := range w.Path {
		b = append(wire.AppendUint(b, node.ID), node.Secret[:]...)
	}
	if q.Block == 0 {
		return b
	}
	b = wire.AppendUint(wire.AppendBool(wire.AppendBool(b, w.Forked), w.Recovered), len(w.Others))
	for _, key := range w.Others {
		b = append(key.append(b), key.Secret[:]...)
	}
	return b
}

// OpenWelcome reads the answer that Seal made for this identity's request.
func (id *Identity) OpenWelcome(q *Request, body []byte) (*Welcome, error) {
	r := wire.NewReader(body)
	head, sealed := readHead(r), r.Rest()
	r.Require(head.Group == q.Group, "another group")
	if err := r.End(); err != nil {
		return nil, fmt.Errorf("welcome: %w", err)
	}
	plaintext, err := hpke.Open(id.private, hpke.HKDFSHA256(), hpke.AES256GCM(), welcomeInfo(q), sealed)
	if err != nil {
		return nil, fmt.Errorf("open the welcome: %w", err)
	}
	defer clear(plaintext)
	return parseWelcome(head, q, plaintext)
}

func parseWelcome(head Head, q *Request, plaintext []byte) (*Welcome, error) {
	r := wire.NewReader(plaintext)
	w := &Welcome{Head: head, Since: r.Uint()}
	w.Key.read(r)
	r.Fill(w.Key.Secret[:])
	w.Path = make(Path, r.Count(1+len(Secret{})))
	for i := range w.Path {
		w.Path[i].ID = tree.ID(r.Uint())
		r.Require(w.Path[i].ID != 0, "node id 0")
		r.Fill(w.Path[i].Secret[:])
	}
	if q.Block > 0 {
		w.Forked, w.Recovered = r.Bool(), r.Bool()
		w.Others = readOthers(r, q)
	}
	if q.Epoch == 0 {
		r.Require(w.Key.Position == head.Position && len(w.Path) > 0, "not the current epoch")
	} else {
		r.Require(w.Key.Epoch == q.Epoch && len(w.Path) == 0, "not the epoch asked for")
	}
	if err := r.End(); err != nil {
		return nil, fmt.Errorf("welcome: %w", err)
	}
	return w, nil
}

func readOthers(r *wire.Reader, q *Request) (keys []EpochKey) {
	var last uint64
	for range r.Count(1 + len(Context{}) + len(Secret{})) {
		var key EpochKey
		key.read(r)
		r.Fill(key.Secret[:])
		r.Require(q.Epoch > 0 && key.Epoch != q.Epoch && key.Epoch/q.Block == q.Epoch/q.Block, "not another epoch of the block")
		r.Require(key.Epoch > last, "epochs out of order")
		keys, last = append(keys, key), key.Epoch
	}
	return keys
}

func welcomeInfo(q *Request) []byte {
	sum := sha256.Sum256(q.Encode())
	return labelWelcome.with(nil, sum[:])
}
