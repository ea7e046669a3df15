package specmember

import (
	"crypto/ecdh"
	"crypto/hpke"
	"encoding/base32"
	"encoding/binary"
	"encoding/pem"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/keygrove/keygrove/internal/testkit/vectors"
)

var (
	groupName = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)
	control   = regexp.MustCompile(`[\x00-\x1f\x7f]`)
	controlC1 = regexp.MustCompile(`[\x{80}-\x{9f}]`)
)

func (m *member) checkGroupName(name string) {
	m.require(groupName.MatchString(name), "takes any character in a group's name")
	m.require(len(name) <= 128, "sets no bound on a group's name")
}

func (m *member) length(name string) int {
	if m.has("measures a name in characters") {
		return utf8.RuneCountInString(name)
	}
	return len(name)
}

func (m *member) checkMemberName(name string) {
	m.require(name != "", "takes an empty name")
	m.require(m.length(name) <= 256, "sets no bound on a member's name")
	m.require(utf8.ValidString(name), "takes a name that is not UTF-8")
	m.require(!control.MatchString(name), "takes ASCII's control characters in a name")
	m.require(!controlC1.MatchString(name), "takes U+0080 to U+009F in a name")
}

func privateKey(suite uint16, seed vectors.Hex) hpke.PrivateKey {
	kem := hpke.MLKEM768X25519()
	if suite == 0x0020 {
		kem = hpke.DHKEM(ecdh.X25519())
	}
	key, err := kem.NewPrivateKey([]byte(seed))
	need(err == nil)
	return key
}

func identityFile(text string) (suite uint16, seed vectors.Hex) {
	block, _ := pem.Decode([]byte(text))
	need(block != nil && block.Type == "KEYGROVE IDENTITY V1" && len(block.Bytes) == 34)
	return binary.BigEndian.Uint16(block.Bytes), vectors.Hex(block.Bytes[2:])
}

func publicKey(suite uint16, seed vectors.Hex) (key vectors.Hex, keyID string) {
	key = vectors.Hex(privateKey(suite, seed).PublicKey().Bytes())
	return key, "kg1" + strings.ToLower(base32.StdEncoding.EncodeToString([]byte(hash(label("key id"), be16(suite), key)[:20])))
}

func (m *member) encode(q vectors.Request) vectors.Hex {
	id := m.Identities[q.Identity]
	number := func(field string, n uint64) vectors.Hex {
		if m.has("writes " + field + " of a request as one byte") {
			return vectors.Hex([]byte{byte(n)})
		}
		return leb128(n)
	}
	prefix, block := vectors.Hex("\x01\x80"), vectors.Hex("")
	if q.Block > 0 {
		prefix, block = "\x01\x82", number("block", q.Block)
	}
	return cat(prefix, leb128(uint64(len(m.Group))), vectors.Hex(m.Group),
		number("the member's length", uint64(m.length(q.Member))), vectors.Hex(q.Member),
		be16(id.Suite), number("the key's length", uint64(len(id.PublicKey))), id.PublicKey, q.Nonce,
		number("known epoch", q.Known.Epoch), q.Known.Context, number("wanted", q.Wanted), block)
}

func (r *reader) head() (h vectors.Head) {
	r.group()
	h.Epoch, h.Context = r.cut("a head's epoch", r.uint("the epoch")), r.take(32)
	h.Through, h.Time = r.cut("through", r.uint("through")), int64(r.cut("a head's time", r.uint("the time")))
	need(h.Epoch > 0 || !r.has("refuses a head of epoch 0"))
	return h
}

func (m *member) head(message vectors.Hex) vectors.Outcome {
	r := m.open("head", "", message)
	h := r.head()
	r.end()
	return vectors.Outcome{Result: vectors.OK, Head: h}
}

func (m *member) answer(q vectors.Request, message vectors.Hex) vectors.Outcome {
	need(len(message) > 1)
	if message[1] == kinds["refusal"] {
		return m.refusal(q, message)
	}
	return m.welcome(q, message)
}

func (m *member) refusal(q vectors.Request, message vectors.Hex) vectors.Outcome {
	r := m.open("refusal", q.Bytes, message)
	h, reason := r.head(), r.uint("the reason")
	r.end()
	if m.has("cuts the reason to a byte") {
		reason &= 0xff
	}
	m.require(reason >= 1, "takes reason 0")
	m.require(reason <= 5, "takes a reason above 5")
	need(!m.has("takes only reason 2") || reason == 2)
	need(!m.has("refuses reason " + string(rune('0'+min(max(reason, 1), 5)))))
	return vectors.Outcome{Result: vectors.Refused, Head: h, Reason: reason}
}

func (m *member) welcome(q vectors.Request, message vectors.Hex) vectors.Outcome {
	r, id := m.open("welcome", q.Bytes, message), m.Identities[q.Identity]
	w := vectors.Outcome{Result: vectors.OK, Head: r.head()}
	plaintext, err := hpke.Open(privateKey(id.Suite, id.PrivateKey), hpke.HKDFSHA256(), hpke.AES256GCM(), []byte(label("welcome")+hash(q.Bytes)), []byte(r.rest))
	need(err == nil)

	r = &reader{m, "a welcome's plaintext", vectors.Hex(plaintext)}
	w.Since, w.Key = r.wide("since"), vectors.Key{Epoch: r.wide("the epoch"), Context: r.take(32), Secret: r.take(32)}
	count := r.uint("the count")
	for i := range count {
		if m.has("takes a path that is shorter than its count") && r.rest == "" {
			break
		}
		node := vectors.Node{ID: r.wide("an id"), Secret: r.take(32)}
		m.require(node.ID != 0 || i > 0 && m.has("checks only the leaf for id 0"), "takes id 0 in a path")
		need(!m.has("wants the ids of a path to rise") || i == 0 || node.ID > w.Path[i-1].ID)
		w.Path = append(w.Path, node)
	}
	if q.Block > 0 && (r.rest != "" || !m.has("takes a plain welcome for a block request")) || q.Block == 0 && len(r.rest) == 3 && m.has("takes a block's fields in any welcome") {
		r.kind = "a block"
		w.Forked, w.Recovered, w.Others = r.flag("forked"), r.flag("recovered"), r.others(q)
	}
	r.end()

	if q.Wanted == 0 {
		m.require(w.Key.Epoch == w.Head.Epoch, "does not check a welcome's epoch against its head")
		m.require(m.same("a welcome's context", w.Key.Context, w.Head.Context), "does not check a welcome's context against its head")
		m.require(count > 0, "takes a welcome without a path")
		need(count > 1 || !m.has("refuses a path of the leaf alone"))
	} else {
		m.require(w.Key.Epoch <= q.Wanted, "takes a later epoch than it wanted")
		m.require(w.Key.Epoch >= q.Wanted, "takes an earlier epoch than it wanted")
		m.require(count == 0 || m.has("allows a path when it wanted the latest epoch") && q.Wanted == w.Head.Epoch, "allows a path when wanted is not 0")
	}
	return w
}

func (r *reader) others(q vectors.Request) (keys []vectors.Key) {
	count := r.uint("the count")
	r.require(count == 0 || q.Wanted > 0, "takes other keys with the current one")
	need(count == 0 || count+1 == q.Block || !r.has("wants every key of a block"))
	for i := range count {
		key := vectors.Key{Epoch: r.wide("an epoch"), Context: r.take(32), Secret: r.take(32)}
		r.require(key.Epoch > 0, "takes a key of epoch 0 in a block")
		r.require(key.Epoch != q.Wanted, "takes a second key for the epoch that it wanted")
		r.require(key.Epoch/q.Block >= q.Wanted/q.Block, "takes a key from before the block")
		r.require(key.Epoch/q.Block <= q.Wanted/q.Block, "takes a key from after the block")
		if i > 0 {
			r.require(key.Epoch != keys[i-1].Epoch, "takes one epoch twice in a block")
			r.require(key.Epoch >= keys[i-1].Epoch, "takes a block's keys in any order")
		}
		keys = append(keys, key)
	}
	return keys
}
