package rekey_test

import (
	"bytes"
	"crypto/ecdh"
	"crypto/hpke"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/vectors"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/tree"
)

// large needs more than 32 bits, and is still exact as a JSON number in any language.
const large = 1<<52 + 1<<32 + 7

var coordinatorStart = time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC)

func headAt(p rekey.Position) rekey.Head {
	return rekey.Head{Group: group, Position: p, Through: 300, Time: coordinatorStart}
}

func headFields(h rekey.Head) fields {
	return fields{
		number("the group's length", len(h.Group)), raw([]byte(h.Group)), number("the head's epoch", h.Epoch), raw(h.Context[:]),
		number("through", h.Through), number("time", uint64(h.Time.UnixMicro())),
	}
}

func pathOf(ids ...tree.ID) (path rekey.Path) {
	for _, id := range ids {
		path = append(path, rekey.NodeKey{ID: id, Secret: arbitrary("node", id)})
	}
	return path
}

func (c *craft) request(known rekey.Position, wanted uint64) *rekey.Request {
	c.requests++
	return &rekey.Request{Group: group, Member: "alice", PublicKey: c.identity.PublicKey(), Nonce: [16]byte{2, c.requests}, Known: known, Epoch: wanted}
}

func (c *craft) answer(q *rekey.Request, messages ...vectors.Message) {
	list := &c.file.Answers
	if q.Block > 0 {
		list = &c.file.BlockAnswers
	}
	for _, m := range messages {
		*list = append(*list, vectors.Answer{Request: requestVectorOf(0, q), Message: m})
	}
}

// sealWelcome seals any plaintext as the answer to a request.
func (c *craft) sealWelcome(q *rekey.Request, plaintext []byte) []byte {
	key, err := hpke.DHKEM(ecdh.X25519()).NewPublicKey(q.PublicKey.Bytes)
	must(c.t, err)
	ciphertext, err := hpke.Seal(key, hpke.HKDFSHA256(), hpke.AES256GCM(), rekey.WelcomeInfo(q), plaintext)
	must(c.t, err)
	return ciphertext
}

func (c *craft) welcome(q *rekey.Request, w rekey.Welcome) vectors.Hex {
	body, err := w.Seal(q)
	must(c.t, err)
	return c.sign(signed.Welcome, q.Encode(), body)
}

func (c *craft) addWelcomes() {
	key, past := keyAt(9), keyAt(4)
	current := rekey.Welcome{Head: headAt(key.Position), Since: 3, Key: key, Path: pathOf(5, 12, 20)}
	q, base := c.request(rekey.Position{}, 0), current
	try := func(comment string, result vectors.Result, change func(*rekey.Welcome)) {
		w, want := base, vectors.Outcome{Result: result}
		if change(&w); result == vectors.OK {
			want = outcomeOf(&w)
		}
		c.answer(q, vector(comment, c.welcome(q, w), want))
	}
	try("a path of the leaf alone", vectors.OK, func(w *rekey.Welcome) { w.Path = pathOf(5) })
	try("a path whose ids do not rise", vectors.OK, func(w *rekey.Welcome) { w.Path = pathOf(30, 31, 12, 20) })
	try("id 0 for the leaf", vectors.Invalid, func(w *rekey.Welcome) { w.Path = pathOf(0, 12, 20) })
	try("id 0 for the root", vectors.Invalid, func(w *rekey.Welcome) { w.Path = pathOf(5, 12, 0) })
	try("the head's context under an earlier epoch", vectors.Invalid, func(w *rekey.Welcome) { w.Key.Epoch-- })
	try("the head's context under a later epoch", vectors.Invalid, func(w *rekey.Welcome) { w.Key.Epoch += 1 << 32 })
	try("the head's epoch with another context", vectors.Invalid, func(w *rekey.Welcome) { w.Key.Context[31]++ })
	for _, other := range otherGroups {
		try("a welcome for the group "+other, vectors.Invalid, func(w *rekey.Welcome) { w.Head.Group = other })
	}
	c.addMalformedWelcomes(q, current)

	q = c.request(keyAt(large-1).Position, 0)
	q.Member = strings.Repeat("é", 128)
	try("large numbers, and the longest name", vectors.OK, func(w *rekey.Welcome) {
		w.Key, w.Since, w.Path = keyAt(large), large-2, pathOf(1<<16+5, 1<<32+5, large)
		w.Head.Position, w.Head.Through = w.Key.Position, large+1
	})

	q, base = c.request(key.Position, past.Epoch), rekey.Welcome{Head: current.Head, Since: 3, Key: past}
	try("a path with a past epoch", vectors.Invalid, func(w *rekey.Welcome) { w.Path = current.Path })
	try("the epoch before the one wanted", vectors.Invalid, func(w *rekey.Welcome) { w.Key = keyAt(3) })
	try("a past epoch for another group", vectors.Invalid, func(w *rekey.Welcome) { w.Head.Group = "dev" })
	c.answer(q, bad("a byte after the plaintext of a past epoch", vectors.Invalid,
		c.sign(signed.Welcome, q.Encode(), append(base.Head.Encode(), c.sealWelcome(q, append(rekey.EncodeSecrets(&base, q), 0))...))))

	q, base.Key = c.request(key.Position, key.Epoch), key
	try("the latest epoch, wanted by its number", vectors.OK, func(*rekey.Welcome) {})
	try("the same with a path", vectors.Invalid, func(w *rekey.Welcome) { w.Path = current.Path })

	q = c.request(keyAt(large).Position, large-1)
	try("a past epoch with a large number", vectors.OK, func(w *rekey.Welcome) { w.Head.Position, w.Key = q.Known, keyAt(large-1) })
}

func (c *craft) addMalformedWelcomes(q *rekey.Request, w rekey.Welcome) {
	plaintext := fields{
		number("since", w.Since), number("the key's epoch", w.Key.Epoch), raw(w.Key.Context[:], w.Key.Secret[:]),
		number("count", 1), number("id", w.Path[0].ID), raw(w.Path[0].Secret[:]),
	}
	whole, head := plaintext.encode(), w.Head.Encode()
	ciphertext := c.sealWelcome(q, whole)
	signBody := func(parts ...[]byte) vectors.Hex { return c.sign(signed.Welcome, q.Encode(), slices.Concat(parts...)) }
	sealAndSign := func(plaintext []byte) vectors.Hex { return signBody(head, c.sealWelcome(q, plaintext)) }

	c.answer(q,
		bad("a byte after the plaintext", vectors.Invalid, sealAndSign(append(slices.Clone(whole), 0))),
		bad("a plaintext that is a byte short", vectors.Invalid, sealAndSign(whole[:len(whole)-1])),
		bad("more nodes counted than sent", vectors.Invalid, sealAndSign(plaintext.with("count", 2))),
		bad("signed, but with a changed enc", vectors.Invalid, signBody(head, []byte(flipped(ciphertext, 0)))),
		bad("signed, but with a changed ciphertext", vectors.Invalid, signBody(head, []byte(flipped(ciphertext, 32)))),
		bad("a head and nothing more", vectors.Invalid, signBody(head)),
		bad("a refusal's body, signed as a welcome", vectors.Invalid, signBody(head, []byte{byte(rekey.NotMember)})),
		bad("a head in answer to the request", vectors.Invalid, c.sign(signed.Head, q.Encode(), head)),
		bad("signed for no request", vectors.Invalid, c.sign(signed.Welcome, nil, slices.Concat(head, ciphertext))))
	c.answer(q, plaintext.padded(sealAndSign)...)
	c.answer(q, headFields(w.Head).padded(func(head []byte) vectors.Hex { return signBody(head, ciphertext) })...)
	c.answer(q, c.badFrames(signed.Welcome, q.Encode(), slices.Concat(head, ciphertext))...)
}

func (c *craft) addRefusals() {
	head := headAt(keyAt(9).Position)
	refuse := func(comment string, wanted uint64, f rekey.Refusal) {
		q := c.request(rekey.Position{}, wanted)
		c.answer(q, vector(comment, c.sign(signed.Refusal, q.Encode(), f.Encode()),
			vectors.Outcome{Result: vectors.Refused, Head: headVectorOf(f.Head), Reason: uint64(f.Reason)}))
	}
	refuse("a coordinator that is behind", 0, rekey.Refusal{Head: rekey.Head{Group: group, Time: coordinatorStart}, Reason: rekey.Behind})
	refuse("not a member of a group that has no epoch", 0, rekey.Refusal{Head: headAt(rekey.Position{}), Reason: rekey.NotMember})
	refuse("not a member, when a past epoch is wanted", 4, rekey.Refusal{Head: head, Reason: rekey.NotMember})
	refuse("an epoch before since", 2, rekey.Refusal{Head: head, Reason: rekey.NotEntitled})
	refuse("an epoch that has not begun", 10, rekey.Refusal{Head: head, Reason: rekey.NoSuchEpoch})
	refuse("an epoch whose master was destroyed", 4, rekey.Refusal{Head: head, Reason: rekey.MasterRetired})

	q, body := c.request(rekey.Position{}, 0), append(headFields(head), number("reason", rekey.NotMember))
	sign := func(body []byte) vectors.Hex { return c.sign(signed.Refusal, q.Encode(), body) }
	for _, reason := range []rekey.Reason{0, 1<<8 + 2, 1<<32 + 2} {
		c.answer(q, bad(fmt.Sprint("reason ", reason), vectors.Invalid, sign(rekey.Refusal{Head: head, Reason: reason}.Encode())))
	}
	for _, other := range otherGroups {
		head.Group = other
		c.answer(q, bad("a refusal for the group "+other, vectors.Invalid, sign(rekey.Refusal{Head: head, Reason: rekey.NotMember}.Encode())))
	}
	for _, m := range slices.Concat(body.padded(sign), forgeries(c.history, signed.Refusal, q.Encode(), body.encode()), c.badFrames(signed.Refusal, q.Encode(), body.encode())) {
		m.Comment = "a refusal: " + m.Comment
		c.answer(q, m)
	}
}

func (c *craft) addHeads() {
	sign := func(body []byte) vectors.Hex { return c.sign(signed.Head, nil, body) }
	head := rekey.Head{Group: group, Position: keyAt(large).Position, Through: large + 1, Time: coordinatorStart.Add(time.Microsecond)}
	body := headFields(head)
	c.file.Heads = slices.Concat(c.file.Heads, []vectors.Message{
		vector("large numbers", sign(head.Encode()), vectors.Outcome{Result: vectors.OK, Head: headVectorOf(head)}),
		bad("a number of 65 bits", vectors.Invalid, sign(body.with("through", append(bytes.Repeat([]byte{0x81}, 9), 2)...))),
		bad("a number of 11 bytes", vectors.Invalid, sign(body.with("through", append(bytes.Repeat([]byte{0x81}, 10), 1)...))),
		bad("a group that runs past the end", vectors.Invalid, sign(body.with("the group's length", 0x7f))),
		bad("no time", vectors.Invalid, sign(body.with("time"))),
	}, body.padded(sign), c.badFrames(signed.Head, nil, head.Encode()))
	for _, head.Group = range otherGroups {
		c.file.Heads = append(c.file.Heads, bad("a head for the group "+head.Group, vectors.Invalid, sign(head.Encode())))
	}
}
