package specmember

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
	"math/big"
	"slices"
	"strings"

	"github.com/keygrove/keygrove/internal/testkit/vectors"
)

// A member has at most one bug, which is named by what the member then does.
type member struct {
	*vectors.File
	bug string
	// trusted are the keys of a trust file, if one stands in for the CoordinatorKey.
	trusted []vectors.Hex
	// offered collects the bugs that the code can have.
	offered map[string]bool
}

func (m *member) has(bug string) bool {
	m.offered[bug] = true
	return m.bug == bug
}

// invalid is the panic with which the member refuses a message.
type invalid struct{}

// require refuses the message unless the rule holds, or the member has the bug.
func (m *member) require(rule bool, bug string) { need(m.has(bug) || rule) }

// need is require for a rule without which the member could not go on.
func need(rule bool) {
	if !rule {
		panic(invalid{})
	}
}

// accepts reports whether read got through without refusing the message.
func accepts(read func()) (ok bool) {
	defer func() {
		if r := recover(); r != nil && r != (invalid{}) {
			panic(r)
		}
	}()
	read()
	return true
}

func cat(parts ...vectors.Hex) (all vectors.Hex) {
	for _, part := range parts {
		all += part
	}
	return all
}

func hash(parts ...vectors.Hex) vectors.Hex {
	sum := sha256.Sum256([]byte(cat(parts...)))
	return vectors.Hex(sum[:])
}

func kdf(key vectors.Hex, length int, info ...vectors.Hex) vectors.Hex {
	out, err := hkdf.Expand(sha256.New, []byte(key), string(cat(info...)), length)
	need(err == nil)
	return vectors.Hex(out)
}

func label(name string) vectors.Hex { return vectors.Hex("kg1 " + name + "\x00") }
func be16(n uint16) vectors.Hex     { return vectors.Hex(binary.BigEndian.AppendUint16(nil, n)) }
func be64(n uint64) vectors.Hex     { return vectors.Hex(binary.BigEndian.AppendUint64(nil, n)) }
func leb128(n uint64) vectors.Hex   { return vectors.Hex(binary.AppendUvarint(nil, n)) }

func zeros(n int) vectors.Hex { return vectors.Hex(make([]byte, n)) }

// A reader takes the fields of one kind of message, so that each field has bugs of its own.
type reader struct {
	*member
	kind string
	rest vectors.Hex
}

func (r *reader) take(n uint64) (taken vectors.Hex) {
	need(n <= uint64(len(r.rest)))
	taken, r.rest = r.rest[:n], r.rest[n:]
	return taken
}

func (r *reader) end() { r.require(r.rest == "", "allows bytes after "+r.kind) }

func (r *reader) uint(field string) (n uint64) {
	for shift := 0; ; shift += 7 {
		b := r.take(1)[0]
		r.require(shift < 63 || shift == 63 && b <= 1, "takes a number of more than 64 bits")
		if n |= uint64(b&0x7f) << shift; b < 0x80 {
			r.require(shift == 0 || b != 0, "takes "+field+" of "+r.kind+" in a longer form")
			return n
		}
	}
}

func (r *reader) flag(field string) bool {
	b := r.take(1)[0]
	r.require(b <= 1, "takes a value above 1 for "+field)
	return b != 0
}

// wide reads a number that may well need more than 32 bits.
func (r *reader) wide(field string) uint64 {
	return r.cut(field+" of "+r.kind, r.uint(field))
}

func (m *member) cut(what string, n uint64) uint64 {
	switch {
	case m.has("cuts " + what + " to 16 bits"):
		return uint64(uint16(n))
	case m.has("cuts " + what + " to 32 bits"):
		return uint64(uint32(n))
	}
	return n
}

// checkGroup refuses a message about another group.
func (m *member) checkGroup(kind, got, want string) {
	m.require(got == want ||
		m.has("compares the group of "+kind+" in any letter case") && strings.EqualFold(got, want) ||
		m.has("takes "+kind+" for a longer group") && strings.HasPrefix(got, want) ||
		m.has("takes "+kind+" for a shorter group") && strings.HasPrefix(want, got),
		"does not check the group of "+kind)
}

func (r *reader) group() { r.checkGroup(r.kind, string(r.take(r.uint("the group's length"))), r.Group) }

func (m *member) deployment() vectors.Hex {
	return hash(label("deployment"), m.CoordinatorKey, vectors.Hex(m.Namespace))
}

func (m *member) verifies(name string, request, signedPart, signature vectors.Hex) bool {
	statement := cat(label("sign "+name), m.deployment(), hash(request), hash(signedPart))
	signedBy := func(key vectors.Hex) bool { return ed25519.Verify([]byte(key), []byte(statement), []byte(signature)) }
	if m.trusted == nil {
		return signedBy(m.CoordinatorKey)
	}
	return slices.ContainsFunc(m.trusted, signedBy)
}

func reduced(littleEndian vectors.Hex) vectors.Hex {
	order, _ := new(big.Int).SetString("27742317777372353535851937790883648493", 10)
	order.SetBit(order, 252, 1)
	s := []byte(littleEndian)
	slices.Reverse(s)
	order.Mod(new(big.Int).SetBytes(s), order).FillBytes(s)
	slices.Reverse(s)
	return vectors.Hex(s)
}

var kinds = map[string]byte{"rekey": 1, "head": 2, "welcome": 3, "refusal": 4}

// open checks a signed message, and returns a reader of its body.
func (m *member) open(name string, request, message vectors.Hex) *reader {
	end := len(message) - ed25519.SignatureSize
	need(end >= 2)
	m.require(message[0] >= 1, "takes version 0 of a "+name)
	m.require(message[0] <= 1, "takes a later version of a "+name)
	m.require(message[1] == kinds[name], "does not check a message's kind")
	signature := message[end:]
	if m.has("takes a " + name + " whose signature's S is not reduced") {
		signature = signature[:32] + reduced(signature[32:])
	}
	m.require(m.verifies(name, request, message[:end], signature), "does not check the signature of a "+name)
	return &reader{m, "a " + name, message[2:end]}
}

// same compares two hashes or tags.
func (m *member) same(what string, a, b vectors.Hex) bool {
	return m.has("compares only the start of "+what) && a[:4] == b[:4] || a == b
}
