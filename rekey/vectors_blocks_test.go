package rekey_test

import (
	"slices"

	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/vectors"
	"github.com/keygrove/keygrove/rekey"
)

func (c *craft) addBlocks() {
	latest := keyAt(large + 600)
	head := headAt(latest.Position)
	ask := func(wanted, block uint64) *rekey.Request {
		q := c.request(keyAt(9).Position, wanted)
		q.Block = block
		return q
	}
	welcome := func(q *rekey.Request, others ...uint64) rekey.Welcome {
		w := rekey.Welcome{Head: head, Since: 1, Key: keyAt(q.Epoch)}
		if q.Epoch == 0 {
			w.Key, w.Path = latest, pathOf(5, 12)
		}
		for _, epoch := range others {
			w.Others = append(w.Others, keyAt(epoch))
		}
		return w
	}
	good := func(comment string, q *rekey.Request, w rekey.Welcome) {
		c.answer(q, vector(comment, c.welcome(q, w), outcomeOf(&w)))
	}
	wrong := func(comment string, q *rekey.Request, others ...uint64) {
		c.answer(q, bad(comment, vectors.Invalid, c.welcome(q, welcome(q, others...))))
	}

	q := ask(0, 4)
	w := welcome(q)
	good("the current key and path", q, w)
	w.Forked = true
	good("forked", q, w)
	w.Forked, w.Recovered = false, true
	good("recovered", q, w)
	wrong("other keys with the current one", q, 1)
	refusal := rekey.Refusal{Head: head, Reason: rekey.NotMember}
	c.answer(q, vector("a refusal", c.sign(signed.Refusal, q.Encode(), refusal.Encode()),
		vectors.Outcome{Result: vectors.Refused, Head: headVectorOf(head), Reason: uint64(refusal.Reason)}))

	q = ask(2, 4)
	good("the first block, which has no epoch 0", q, welcome(q, 1, 3))
	wrong("epoch 0", q, 0, 1, 3)

	q = ask(6, 1)
	good("a block of 1", q, welcome(q))
	wrong("another key in a block of 1", q, 7)

	q = ask(large, rekey.MaxBlock)
	good("both ends of the largest block", q, welcome(q, large-7, large-7+rekey.MaxBlock-1))

	q = ask(13, 3)
	good("a whole block", q, welcome(q, 12, 14))
	good("a block with a key left out", q, welcome(q, 14))
	wrong("the epoch before the block", q, 11, 12)
	wrong("the epoch after the block", q, 14, 15)
	wrong("the epoch that was wanted, again", q, 13)
	wrong("one epoch twice", q, 12, 12)
	wrong("epochs that fall", q, 14, 12)
	c.addMalformedBlocks(q, welcome(q), keyAt(14))
}

func (c *craft) addMalformedBlocks(q *rekey.Request, w rekey.Welcome, other rekey.EpochKey) {
	plain := *q
	plain.Block = 0
	start := rekey.EncodeSecrets(&w, &plain)
	finish := func(q *rekey.Request, rest []byte) vectors.Hex {
		return c.sign(signed.Welcome, q.Encode(), append(w.Head.Encode(), c.sealWelcome(q, slices.Concat(start, rest))...))
	}
	rest := fields{number("forked", 0), number("recovered", 0), number("the count of others", 1), number("another epoch", other.Epoch), raw(other.Context[:], other.Secret[:])}
	c.answer(q,
		bad("none of a block's fields", vectors.Invalid, finish(q, nil)),
		bad("a forked of 2", vectors.Invalid, finish(q, rest.with("forked", 2))),
		bad("a recovered of 2", vectors.Invalid, finish(q, rest.with("recovered", 2))),
		bad("more keys counted than sent", vectors.Invalid, finish(q, rest.with("the count of others", 2))),
		bad("a byte after the last key", vectors.Invalid, finish(q, append(rest.encode(), 0))))
	c.answer(q, rest.padded(func(rest []byte) vectors.Hex { return finish(q, rest) })...)
	c.answer(&plain, bad("a block's fields, which were not asked for", vectors.Invalid, finish(&plain, []byte{0, 0, 0})))
}
