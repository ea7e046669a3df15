package rekey_test

import (
	"errors"
	"reflect"
	"testing"

	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/tree"
	"github.com/keygrove/keygrove/trust"
)

func TestAMemberReadsTheVectors(t *testing.T) {
	v := readVectors(t)
	verifier := signed.NewVerifier(trust.Key([]byte(v.CoordinatorKey)), v.Namespace)
	expect := func(m messageVector, got outcome) {
		if !reflect.DeepEqual(got, m.outcome) {
			t.Errorf("%s: got %x, want %x", m.Comment, got, m.outcome)
		}
	}
	for _, a := range v.Answers {
		id, err := rekey.ParseIdentity([]byte(v.Identities[a.Request.Identity].File))
		must(t, err)
		q, err := rekey.ParseRequest([]byte(a.Request.Bytes))
		must(t, err)
		expect(a.messageVector, readAnswer(verifier, id, q, []byte(a.Message)))
	}
	for _, h := range v.Histories {
		state := outcome{Key: h.Key, Path: h.Path}
		for _, step := range h.Steps {
			got := readRekey(verifier, state, []byte(step.Message))
			if expect(step, got); got.Result == accepted {
				state = got
			}
		}
	}
	for _, h := range v.Heads {
		expect(h, readHead(verifier, []byte(h.Message)))
	}
	for _, s := range v.Sealed {
		var plaintext []byte
		sealed, err := rekey.ParseSealed([]byte(s.Message))
		if err == nil {
			plaintext, err = s.Key.key().Open(sealed, []byte(s.Associated))
		}
		if (err == nil) != (s.Result == accepted) || hexBytes(plaintext) != s.Plaintext {
			t.Errorf("%s: %q, %v", s.Comment, plaintext, err)
		}
	}
}

func readAnswer(v signed.Verifier, id *rekey.Identity, q *rekey.Request, message []byte) outcome {
	if body, err := v.Open(signed.Refusal, q.Encode(), message); err == nil {
		if f, err := rekey.ParseRefusal(body); err == nil {
			return outcome{Result: refused, Head: headVectorOf(f.Head), Reason: f.Reason}
		}
	}
	if body, err := v.Open(signed.Welcome, q.Encode(), message); err == nil {
		if w, err := id.OpenWelcome(q, body); err == nil {
			return outcomeOf(w)
		}
	}
	return outcome{Result: invalid}
}

func readHead(v signed.Verifier, message []byte) outcome {
	if body, err := v.Open(signed.Head, nil, message); err == nil {
		if head, err := rekey.ParseHead(body); err == nil && head.Group == group {
			return outcome{Result: accepted, Head: headVectorOf(head)}
		}
	}
	return outcome{Result: invalid}
}

func readRekey(v signed.Verifier, state outcome, message []byte) outcome {
	body, err := v.Open(signed.Rekey, nil, message)
	if err != nil {
		return outcome{Result: invalid}
	}
	e, err := rekey.ParseEvent(body)
	if err != nil || e.Group != group {
		return outcome{Result: invalid}
	}
	held, next := state.Key.key(), e.Position(v.Deployment)
	switch {
	case e.Epoch == held.Epoch && next != held.Position, e.Epoch == held.Epoch+1 && e.Previous != held.Context:
		return outcome{Result: forked}
	case e.Epoch <= held.Epoch:
		return outcome{Result: old}
	case e.Epoch > held.Epoch+1:
		return outcome{Result: gap}
	}
	var path rekey.Path
	for _, node := range state.Path {
		path = append(path, rekey.NodeKey{ID: tree.ID(node.ID), Secret: rekey.Secret([]byte(node.Secret))})
	}
	path, secret, err := path.Climb(e, next.Context)
	switch {
	case errors.Is(err, rekey.ErrExcluded):
		return outcome{Result: excluded}
	case err != nil:
		return outcome{Result: wrongTag}
	}
	return outcome{Result: accepted, Key: keyVectorOf(rekey.EpochKey{Position: next, Secret: secret}), Path: pathVectorOf(path)}
}

func (k keyVector) key() rekey.EpochKey {
	return rekey.EpochKey{
		Position: rekey.Position{Epoch: k.Epoch, Context: rekey.Context([]byte(k.Context))},
		Secret:   rekey.Secret([]byte(k.Secret)),
	}
}

func keyVectorOf(k rekey.EpochKey) keyVector {
	return keyVector{k.Epoch, hexBytes(k.Context[:]), hexBytes(k.Secret[:])}
}

func positionVectorOf(p rekey.Position) keyVector {
	return keyVector{Epoch: p.Epoch, Context: hexBytes(p.Context[:])}
}

func headVectorOf(h rekey.Head) headVector {
	return headVector{positionVectorOf(h.Position), h.Through, h.Time.UnixMicro()}
}

func pathVectorOf(path rekey.Path) (nodes []nodeVector) {
	for _, node := range path {
		nodes = append(nodes, nodeVector{uint64(node.ID), hexBytes(node.Secret[:])})
	}
	return nodes
}

func outcomeOf(w *rekey.Welcome) outcome {
	return outcome{Result: accepted, Head: headVectorOf(w.Head), Since: w.Since, Key: keyVectorOf(w.Key), Path: pathVectorOf(w.Path)}
}
