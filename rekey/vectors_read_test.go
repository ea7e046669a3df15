package rekey_test

import (
	"errors"
	"reflect"
	"slices"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/vectors"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/tree"
	"github.com/keygrove/keygrove/trust"
)

func TestAMemberReadsTheVectors(t *testing.T) {
	v := vectors.Read(t)
	verifier := signed.NewVerifier(trust.Key([]byte(v.CoordinatorKey)), events.Namespace(v.Namespace))
	expect := func(m vectors.Message, got vectors.Outcome) {
		if !reflect.DeepEqual(got, m.Outcome) {
			t.Errorf("%s: got %#v, want %#v", m.Comment, got, m.Outcome)
		}
	}
	for _, a := range slices.Concat(v.Answers, v.BlockAnswers) {
		id, err := rekey.ParseIdentity([]byte(v.Identities[a.Request.Identity].File))
		must(t, err)
		q, err := rekey.ParseRequest([]byte(a.Request.Bytes))
		must(t, err)
		expect(a.Message, readAnswer(verifier, id, q, []byte(a.Bytes)))
	}
	for _, h := range v.Histories {
		state := vectors.Outcome{Key: h.Key, Path: h.Path}
		for _, step := range h.Steps {
			got := readRekey(verifier, state, []byte(step.Bytes))
			if expect(step, got); got.Result == vectors.OK {
				state = got
			}
		}
	}
	for _, h := range v.Heads {
		expect(h, readHead(verifier, []byte(h.Bytes)))
	}
	for _, f := range v.TrustFiles {
		keys, err := trust.ParseSet([]byte(f.File))
		byFile := signed.NewVerifier(keys, events.Namespace(v.Namespace))
		if (err == nil) != (f.Result == vectors.OK) || err == nil && vectors.Hex(byFile.Deployment[:]) != f.Deployment {
			t.Errorf("%s: deployment %x, %v", f.Comment, byFile.Deployment, err)
		}
		for _, h := range f.Heads {
			expect(h, readHead(byFile, []byte(h.Bytes)))
		}
	}
	for _, s := range v.Sealed {
		var plaintext []byte
		sealed, err := rekey.ParseSealed([]byte(s.Message))
		if err == nil {
			plaintext, err = epochKeyOf(s.Key).Open(sealed, []byte(s.Associated))
		}
		if (err == nil) != (s.Result == vectors.OK) || vectors.Hex(plaintext) != s.Plaintext {
			t.Errorf("%s: %q, %v", s.Comment, plaintext, err)
		}
	}
	for _, length := range v.BadExportLengths {
		if _, err := epochKeyOf(v.Exports[0].Key).Export("", length); err == nil {
			t.Errorf("exported %d bytes", length)
		}
	}
	for _, n := range v.Names {
		asGroup, asMember := rekey.Request{Group: string(n.Name), Member: "alice"}, rekey.Request{Group: group, Member: string(n.Name)}
		_, groupErr := rekey.ParseRequest(asGroup.Encode())
		_, memberErr := rekey.ParseRequest(asMember.Encode())
		if (groupErr == nil) != n.Group || (memberErr == nil) != n.Member {
			t.Errorf("%s: as a group %v, as a member %v", n.Comment, groupErr, memberErr)
		}
	}
}

func readAnswer(v signed.Verifier, id *rekey.Identity, q *rekey.Request, message []byte) vectors.Outcome {
	if body, err := v.Open(signed.Refusal, q.Encode(), message); err == nil {
		if f, err := rekey.ParseRefusal(body); err == nil && f.Head.Group == q.Group {
			return vectors.Outcome{Result: vectors.Refused, Head: headVectorOf(f.Head), Reason: uint64(f.Reason)}
		}
	}
	if body, err := v.Open(signed.Welcome, q.Encode(), message); err == nil {
		if w, err := id.OpenWelcome(q, body); err == nil {
			return outcomeOf(w)
		}
	}
	return vectors.Outcome{Result: vectors.Invalid}
}

func readHead(v signed.Verifier, message []byte) vectors.Outcome {
	if body, err := v.Open(signed.Head, nil, message); err == nil {
		if head, err := rekey.ParseHead(body); err == nil && head.Group == group {
			return vectors.Outcome{Result: vectors.OK, Head: headVectorOf(head)}
		}
	}
	return vectors.Outcome{Result: vectors.Invalid}
}

func readRekey(v signed.Verifier, state vectors.Outcome, message []byte) vectors.Outcome {
	body, err := v.Open(signed.Rekey, nil, message)
	if err != nil {
		return vectors.Outcome{Result: vectors.Invalid}
	}
	e, err := rekey.ParseEvent(body)
	if err != nil || e.Group != group {
		return vectors.Outcome{Result: vectors.Invalid}
	}
	held, next := epochKeyOf(state.Key), e.Position(v.Deployment)
	switch {
	case e.Epoch == held.Epoch && next != held.Position, e.Epoch == held.Epoch+1 && e.Previous != held.Context:
		return vectors.Outcome{Result: vectors.Fork}
	case e.Epoch <= held.Epoch:
		return vectors.Outcome{Result: vectors.Old}
	case e.Epoch > held.Epoch+1:
		return vectors.Outcome{Result: vectors.Gap}
	}
	var path rekey.Path
	for _, node := range state.Path {
		path = append(path, rekey.NodeKey{ID: tree.ID(node.ID), Secret: rekey.Secret([]byte(node.Secret))})
	}
	path, secret, err := path.Climb(e, next.Context)
	switch {
	case errors.Is(err, rekey.ErrExcluded):
		return vectors.Outcome{Result: vectors.Excluded}
	case err != nil:
		return vectors.Outcome{Result: vectors.WrongTag}
	}
	return vectors.Outcome{Result: vectors.OK, Key: keyVectorOf(rekey.EpochKey{Position: next, Secret: secret}), Path: pathVectorOf(path)}
}

func epochKeyOf(k vectors.Key) rekey.EpochKey {
	return rekey.EpochKey{
		Position: rekey.Position{Epoch: k.Epoch, Context: rekey.Context([]byte(k.Context))},
		Secret:   rekey.Secret([]byte(k.Secret)),
	}
}

func keyVectorOf(k rekey.EpochKey) vectors.Key {
	return vectors.Key{Epoch: k.Epoch, Context: vectors.Hex(k.Context[:]), Secret: vectors.Hex(k.Secret[:])}
}

func positionVectorOf(p rekey.Position) vectors.Key {
	return vectors.Key{Epoch: p.Epoch, Context: vectors.Hex(p.Context[:])}
}

func headVectorOf(h rekey.Head) vectors.Head {
	return vectors.Head{Key: positionVectorOf(h.Position), Through: h.Through, Time: h.Time.UnixMicro()}
}

func pathVectorOf(path rekey.Path) (nodes []vectors.Node) {
	for _, node := range path {
		nodes = append(nodes, vectors.Node{ID: uint64(node.ID), Secret: vectors.Hex(node.Secret[:])})
	}
	return nodes
}

func outcomeOf(w *rekey.Welcome) vectors.Outcome {
	o := vectors.Outcome{
		Result: vectors.OK, Head: headVectorOf(w.Head), Since: w.Since, Key: keyVectorOf(w.Key), Path: pathVectorOf(w.Path),
		Forked: w.Forked, Recovered: w.Recovered,
	}
	for _, key := range w.Others {
		o.Others = append(o.Others, keyVectorOf(key))
	}
	return o
}

func requestVectorOf(identity int, q *rekey.Request) vectors.Request {
	return vectors.Request{
		Identity: identity, Member: q.Member, Nonce: vectors.Hex(q.Nonce[:]), Known: positionVectorOf(q.Known), Wanted: q.Epoch, Block: q.Block,
		Bytes: vectors.Hex(q.Encode()),
	}
}
