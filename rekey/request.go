package rekey

import (
	"encoding/binary"
	"fmt"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/wire"
)

// A Request asks a coordinator for a welcome. The same request serves a first start,
// lost state and a long absence.
type Request struct {
	Group     string
	Member    string
	PublicKey PublicKey
	// Nonce must be fresh random bytes. It proves that the answer is new.
	Nonce [16]byte
	// Known is the newest epoch that the member has seen, if any.
	Known Position
	// Epoch is the past epoch whose key is wanted, or 0 for the current key and path.
	Epoch uint64
	// Block, from 1 to [MaxBlock], also asks for the other epochs that give the same quotient
	// as Epoch when divided by it, and whether Known is in the log. With 0, the request and
	// its answer have the form of the first release.
	Block uint64
}

// MaxBlock bounds how many epochs' keys one welcome holds.
const MaxBlock = 512

// MaxRequestLen bounds an encoded Request.
const MaxRequestLen = 2048

// The version and kind of a request without a Block, and with one.
const requestPrefix, blockRequestPrefix = "\x01\x80", "\x01\x82"

// Encode returns the request's one valid encoding.
func (q *Request) Encode() []byte {
	b := wire.AppendBytes(wire.AppendBytes([]byte(requestPrefix), q.Group), q.Member)
	b = wire.AppendBytes(append(b, q.PublicKey.Suite.bytes()...), q.PublicKey.Bytes)
	b = wire.AppendUint(q.Known.append(append(b, q.Nonce[:]...)), q.Epoch)
	if q.Block > 0 {
		copy(b, blockRequestPrefix)
		b = wire.AppendUint(b, q.Block)
	}
	return b
}

// ParseRequest reads what Encode wrote, and nothing else.
func ParseRequest(data []byte) (*Request, error) {
	var prefix [len(requestPrefix)]byte
	var suite [2]byte
	r := wire.NewReader(data)
	r.Require(len(data) <= MaxRequestLen, "too long")
	r.Fill(prefix[:])
	hasBlock := string(prefix[:]) == blockRequestPrefix
	r.Require(hasBlock || string(prefix[:]) == requestPrefix, "unknown format")
	q := &Request{Group: readGroup(r), Member: r.Text()}
	r.Require(events.CheckMember(q.Member) == nil, "invalid member name")
	r.Fill(suite[:])
	q.PublicKey = PublicKey{Suite(binary.BigEndian.Uint16(suite[:])), r.Bytes()}
	r.Fill(q.Nonce[:])
	q.Known.read(r)
	q.Epoch = r.Uint()
	if hasBlock {
		q.Block = r.Uint()
		r.Require(1 <= q.Block && q.Block <= MaxBlock, "block out of range")
	}
	if err := r.End(); err != nil {
		return nil, fmt.Errorf("welcome request: %w", err)
	}
	return q, nil
}

// A Reason is why a coordinator gave no key.
type Reason uint64

// Only Behind may come from a coordinator that is not current.
const (
	Behind        Reason = 1 + iota // the coordinator may lack the latest commits; ask again
	NotMember                       // no such member, or another identity
	NotEntitled                     // the epoch is from before this identity joined
	NoSuchEpoch                     // the epoch has not begun
	MasterRetired                   // the epoch's master was destroyed
)

// A Refusal is the answer to a Request that gets no key.
type Refusal struct {
	Head   Head
	Reason Reason
}

// Encode returns the refusal's one valid encoding.
func (f Refusal) Encode() []byte { return wire.AppendUint(f.Head.Encode(), f.Reason) }

// ParseRefusal reads what Encode wrote, and nothing else.
func ParseRefusal(body []byte) (Refusal, error) {
	r := wire.NewReader(body)
	f := Refusal{readHead(r), Reason(r.Uint())}
	r.Require(Behind <= f.Reason && f.Reason <= MasterRetired, "unknown reason")
	if err := r.End(); err != nil {
		return Refusal{}, fmt.Errorf("refusal: %w", err)
	}
	return f, nil
}
