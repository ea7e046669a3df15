package rekey_test

import (
	"crypto/ed25519"
	"crypto/sha256"
	"slices"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/rekey"
)

func makeVectors(t *testing.T) vectors {
	h := newHistory(t, 1)
	h.commit(join("alice"), join("bob"))
	h.commit(join("carol"))
	key := h.epochs[1].key
	head := rekey.Head{Group: group, Position: key.Position, Through: h.epochs[1].seq, Time: h.log.Now}
	v := vectors{
		Namespace: events.DefaultNamespace, CoordinatorKey: hexBytes(h.log.Signer.Key[:]), Deployment: hexBytes(h.log.Signer.Deployment[:]),
		Group: group, Histories: makeHistories(t), Heads: makeHeads(h, head), Sealed: makeSealed(key, h.epochs[0].key),
	}
	var ids []*rekey.Identity
	for _, suite := range []rekey.Suite{rekey.X25519, rekey.MLKEM768X25519} {
		seed := sha256.Sum256([]byte{byte(suite)})
		id, err := rekey.NewIdentity(suite, seed)
		must(t, err)
		file, err := id.PEM()
		must(t, err)
		ids = append(ids, id)
		v.Identities = append(v.Identities, identityVector{suite, hexBytes(seed[:]), hexBytes(id.PublicKey().Bytes), id.KeyID(), string(file)})
	}
	v.Answers = makeAnswers(h, head, ids)
	for _, e := range []exportVector{{Label: "", Length: 1}, {Label: "srtp", Length: 32}, {Label: "srtp", Length: 33}, {Label: "clé", Length: 300}} {
		secret, err := key.Export(e.Label, e.Length)
		must(t, err)
		v.Exports = append(v.Exports, exportVector{keyVectorOf(key), e.Label, e.Length, hexBytes(secret)})
	}
	return v
}

func bad(comment string, r result, message hexBytes) messageVector {
	return messageVector{comment, message, outcome{Result: r}}
}

func flipped(message []byte, at int) hexBytes {
	message = slices.Clone(message)
	message[at] ^= 1
	return hexBytes(message)
}

// forgeries are the ways in which any signed message can be bad.
func forgeries(h *history, kind signed.Kind, request, body []byte) []messageVector {
	s := h.log.Signer
	genuine, relabelled := s.Sign(kind, request, body), s.Sign(signed.Commit, request, body)
	relabelled[1] = byte(kind)

	later := slices.Concat([]byte{signed.Version + 1, byte(kind)}, body)
	requestHash, laterHash := sha256.Sum256(request), sha256.Sum256(later)
	statement := slices.Concat([]byte("kg1 sign "+kind.String()+"\x00"), s.Deployment[:], requestHash[:], laterHash[:])

	return []messageVector{
		bad("nothing", invalid, ""),
		bad("cut short", invalid, hexBytes(genuine[:len(genuine)-1])),
		bad("a changed body", invalid, flipped(genuine, 10)),
		bad("a changed signature", invalid, flipped(genuine, len(genuine)-64)),
		bad("signed with another key", invalid, hexBytes(newHistory(h.t, 2).log.Signer.Sign(kind, request, body))),
		bad("signed for another namespace", invalid, hexBytes(signed.NewSigner(h.log.SigningKey, "other").Sign(kind, request, body))),
		bad("signed for another request", invalid, hexBytes(s.Sign(kind, []byte("other"), body))),
		bad("signed as another kind", invalid, hexBytes(relabelled)),
		bad("signed, but of version 2", invalid, hexBytes(append(later, ed25519.Sign(h.log.SigningKey, statement)...))),
		bad("signed, but a byte short", invalid, hexBytes(s.Sign(kind, request, body[:len(body)-1]))),
		bad("signed, but a byte long", invalid, hexBytes(s.Sign(kind, request, append(slices.Clone(body), 0)))),
	}
}

func makeHeads(h *history, head rekey.Head) []messageVector {
	sign := func(head rekey.Head) hexBytes { return hexBytes(h.log.Signer.Sign(signed.Head, nil, head.Encode())) }
	other := head
	other.Group = "dev"
	return append([]messageVector{
		{"a head", sign(head), outcome{Result: accepted, Head: headVectorOf(head)}},
		bad("another group", invalid, sign(other)),
	}, forgeries(h, signed.Head, nil, head.Encode())...)
}

func makeAnswers(h *history, head rekey.Head, ids []*rekey.Identity) (answers []answerVector) {
	var q *rekey.Request
	var asked requestVector
	ask := func(identity int, known rekey.Position, wanted uint64) {
		q = request(ids[identity])
		q.Nonce[1], q.Known, q.Epoch = byte(len(answers)), known, wanted
		asked = requestVector{identity, q.Member, hexBytes(q.Nonce[:]), positionVectorOf(known), wanted, hexBytes(q.Encode())}
	}
	add := func(messages ...messageVector) {
		for _, m := range messages {
			answers = append(answers, answerVector{asked, m})
		}
	}
	seal := func(w *rekey.Welcome, q *rekey.Request) []byte {
		body, err := w.Seal(q)
		must(h.t, err)
		return body
	}
	sign := func(kind signed.Kind, body []byte) hexBytes {
		return hexBytes(h.log.Signer.Sign(kind, q.Encode(), body))
	}
	current := &rekey.Welcome{Head: head, Since: 1, Key: h.epochs[1].key, Path: h.epochs[1].paths[h.roster["alice"]]}
	past := &rekey.Welcome{Head: head, Since: 1, Key: h.epochs[0].key}

	ask(1, rekey.Position{}, 0)
	add(messageVector{"a first welcome, in the hybrid suite", sign(signed.Welcome, seal(current, q)), outcomeOf(current)})

	ask(0, head.Position, 1)
	add(messageVector{"a past epoch", sign(signed.Welcome, seal(past, q)), outcomeOf(past)},
		bad("not the epoch asked for", invalid, sign(signed.Welcome, seal(&rekey.Welcome{Head: head, Key: current.Key}, q))))
	earlier := q

	ask(0, past.Key.Position, 0)
	add(messageVector{"a welcome after a gap", sign(signed.Welcome, seal(current, q)), outcomeOf(current)},
		bad("sealed for another request", invalid, sign(signed.Welcome, seal(current, earlier))),
		bad("no path", invalid, sign(signed.Welcome, seal(&rekey.Welcome{Head: head, Key: current.Key}, q))),
		bad("a key that is not the head's", invalid, sign(signed.Welcome, seal(&rekey.Welcome{Head: head, Key: past.Key, Path: current.Path}, q))))
	add(forgeries(h, signed.Welcome, q.Encode(), seal(current, q))...)

	refusal := rekey.Refusal{Head: head, Reason: rekey.NotMember}
	add(messageVector{"not a member", sign(signed.Refusal, refusal.Encode()), outcome{Result: refused, Head: headVectorOf(head), Reason: refusal.Reason}},
		bad("a refusal of another request", invalid, hexBytes(h.log.Signer.Sign(signed.Refusal, earlier.Encode(), refusal.Encode()))),
		bad("an unknown reason", invalid, sign(signed.Refusal, rekey.Refusal{Head: head, Reason: 6}.Encode())))
	return answers
}

func makeSealed(key, other rekey.EpochKey) []sealedVector {
	const plaintext, associated = "hello", "chat"
	salt, k := rekey.Salt([]byte("twenty-four random bytes")), keyVectorOf(key)
	data := key.Seal(salt, []byte(plaintext), []byte(associated))
	spoilt := func(comment string, message hexBytes) sealedVector {
		return sealedVector{Comment: comment, Key: k, Associated: associated, Message: message, Result: invalid}
	}
	return []sealedVector{
		{"a message", k, associated, hexBytes(data), accepted, hexBytes(salt[:]), plaintext},
		{"an empty message", k, "", hexBytes(key.Seal(salt, nil, nil)), accepted, hexBytes(salt[:]), ""},
		{Comment: "other associated data", Key: k, Message: hexBytes(data), Result: invalid},
		spoilt("another epoch", hexBytes(other.Seal(salt, []byte(plaintext), []byte(associated)))),
		spoilt("a changed version", flipped(data, 0)),
		spoilt("a changed context hint", flipped(data, 3)),
		spoilt("a changed salt", flipped(data, 11)),
		spoilt("a changed ciphertext", flipped(data, 35)),
		spoilt("cut short", hexBytes(data[:len(data)-1])),
		spoilt("only a header", hexBytes(data[:35])),
	}
}
