package rekey_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/vectors"
	"github.com/keygrove/keygrove/rekey"
)

// makeHistories takes every expected key and path from the sender's side.
func makeHistories(t *testing.T) []vectors.History {
	founders := batch{join("a"), join("b"), join("c"), join("d"), join("e")}
	found := func(a events.Algorithm, backwardSecrecy bool) *history {
		h := historyUnder(t, 1)
		h.commit(append(batch{configure(a, backwardSecrecy)}, founders...)...)
		return h
	}
	life := []batch{
		{join("f")}, {join("g"), join("h")}, {leave("a")}, {rotate}, {join("i"), refresh("d"), leave("e")},
		{leave("b"), leave("d"), leave("f"), leave("g"), leave("h"), leave("i")}, {rotate}, {join("j")}, {leave("c")},
	}
	large := found(events.Reshape, true)
	for i := range 200 {
		large.commit(join(fmt.Sprint("m", i)))
	}
	return []vectors.History{
		follow(found(events.Balanced, true), "a group that grows, shrinks to one member, and drops it", life...),
		follow(found(events.Balanced, false), "the same without backward secrecy", life...),
		follow(found(events.Balanced, false), "grafts in one commit with other changes",
			batch{join("f"), join("g"), join("h"), rotate}, batch{join("i"), join("j"), join("k"), leave("b")}, batch{refresh("c")}),
		follow(found(events.Reshape, true), "an old root returns, and the group is emptied",
			batch{join("f")}, batch{leave("f")}, batch{leave("a"), leave("b"), leave("c"), leave("d"), leave("e")}),
		follow(large, "numbers of two bytes", batch{leave("m7")}, batch{leave("b")}),
		badRekeys(found(events.Balanced, true)),
	}
}

// addUpgrade adds a real group's history across the step from version 1 of the rules to 2.
func (c *craft) addUpgrade() {
	h := historyUnder(c.t, 1)
	h.commit(join("a"), join("b"), join("c"))
	h.log.Rules = 2
	c.file.Histories = append(c.file.Histories, follow(h, "a group whose coordinator moves to rules 2", batch{join("d")}, batch{leave("a")}))
}

// follow commits the batches, and records them as member c hears them.
func follow(h *history, comment string, batches ...batch) vectors.History {
	stay, start := h.roster["c"], h.epochs[len(h.epochs)-1]
	v := vectors.History{Comment: comment, Key: keyVectorOf(start.key), Path: pathVectorOf(start.paths[stay])}
	for _, b := range batches {
		h.commit(b...)
		e, want := h.epochs[len(h.epochs)-1], vectors.Outcome{Result: vectors.Excluded}
		if path, ok := e.paths[stay]; ok {
			want = vectors.Outcome{Result: vectors.OK, Key: keyVectorOf(e.key), Path: pathVectorOf(path)}
		}
		var changes []string
		for _, change := range b {
			changes = append(changes, strings.TrimSpace(string(change.Op)+" "+change.Member))
		}
		v.Steps = append(v.Steps, vector(strings.Join(changes, ", "), vectors.Hex(h.log.Signer.Sign(signed.Rekey, nil, e.event.Encode())), want))
	}
	return v
}

func badRekeys(h *history) vectors.History {
	v := follow(h, "bad events, among which the genuine ones still lead to their keys", batch{leave("a")}, batch{rotate})
	first, second, genuine := v.Steps[0], v.Steps[1], h.epochs[1].event
	body := genuine.Encode()
	sign := func(body []byte) vectors.Hex { return vectors.Hex(h.log.Signer.Sign(signed.Rekey, nil, body)) }
	changed := func(change func(*rekey.Event)) vectors.Hex {
		e := *genuine
		e.Nodes = slices.Clone(e.Nodes)
		change(&e)
		return sign(e.Encode())
	}
	spliced := func(at int, with ...byte) vectors.Hex { return sign(slices.Concat(body[:at], with, body[at+1:])) }
	epochAt, graftsAt := 1+len(group), bytes.Index(body, genuine.LogHash[:])+len(genuine.LogHash)
	countAt := bytes.Index(body, genuine.Tag[:]) + len(genuine.Tag)

	v.Steps = append(forgeries(h, signed.Rekey, nil, body),
		bad("another group", vectors.Invalid, changed(func(e *rekey.Event) { e.Group = "dev" })),
		bad("a number not in its shortest form", vectors.Invalid, spliced(epochAt, 0x82, 0)),
		bad("a number of 65 bits", vectors.Invalid, spliced(epochAt, append(bytes.Repeat([]byte{0x80}, 9), 2)...)),
		bad("epoch 0", vectors.Invalid, spliced(epochAt, 0)),
		bad("a flag of 2", vectors.Invalid, spliced(graftsAt, 2)),
		bad("more nodes counted than sent", vectors.Invalid, spliced(countAt, 0xff, 0xff, 0xff, 0xff, 0x7f)),
		bad("nodes without a root", vectors.Invalid, changed(func(e *rekey.Event) { e.Root = 0 })),
		bad("a node that is its own child", vectors.Invalid, changed(func(e *rekey.Event) { e.Nodes[0].Left = e.Nodes[0].ID })),
		bad("a child with id 0", vectors.Invalid, changed(func(e *rekey.Event) { e.Nodes[0].Left = 0 })),
		bad("one child twice", vectors.Invalid, changed(func(e *rekey.Event) { e.Nodes[0].Left = e.Nodes[0].Right })),
		bad("a changed tag", vectors.WrongTag, changed(func(e *rekey.Event) { e.Tag[0]++ })),
		bad("a changed log hash", vectors.WrongTag, changed(func(e *rekey.Event) { e.LogHash[0]++ })),
		bad("another previous context", vectors.Fork, changed(func(e *rekey.Event) { e.Previous[0]++ })),
		bad("the event after next", vectors.Gap, second.Bytes),
		first,
		bad("the same again", vectors.Old, first.Bytes),
		bad("this epoch with another context", vectors.Fork, changed(func(e *rekey.Event) { e.LogHash[0]++ })),
		second,
		bad("an earlier event", vectors.Old, first.Bytes),
	)
	return v
}
