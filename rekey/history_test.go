package rekey_test

import (
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
	"github.com/keygrove/keygrove/rekey"
)

const group = "ops"

// A tenure is one stay of one member, from a join or refresh to a leave or refresh.
// So a member who comes back, or is refreshed, counts as somebody else.
type tenure struct {
	name  string
	began uint64 // a sequence
	// grafted is the era in which it joined without backward secrecy, or 0.
	grafted int
}

// An epoch is what the log shows of one epoch, and what its members were given.
type epoch struct {
	event *rekey.Event
	key   rekey.EpochKey
	paths map[tenure]rekey.Path
	seq   uint64 // of its last event
	era   int    // counts from 1, and moves on whenever the group is emptied
}

// A history runs one group through a real ledger. It keeps the roster by itself.
type history struct {
	t      testing.TB
	log    *ledgertest.Log
	roster map[string]tenure
	grafts bool
	era    int
	epochs []epoch
	// tamper, if set, may change a rekey before anyone sees it.
	tamper func(ledger.Rekey, *rekey.Sender)
}

func newHistory(t testing.TB, seed uint64) *history {
	return &history{t: t, log: ledgertest.New(t, seed), roster: map[string]tenure{}, era: 1}
}

func join(name string) events.Event    { return events.Event{Op: events.OpJoin, Member: name} }
func leave(name string) events.Event   { return events.Event{Op: events.OpLeave, Member: name} }
func refresh(name string) events.Event { return events.Event{Op: events.OpRefresh, Member: name} }

var rotate = events.Event{Op: events.OpRotate}

func configure(a events.Algorithm, backwardSecrecy bool) events.Event {
	return events.Event{Op: events.OpConfigure, Settings: events.Settings{Algorithm: a, BackwardSecrecy: &backwardSecrecy}}
}

// commit applies the events in one batch.
func (h *history) commit(batch ...events.Event) {
	h.t.Helper()
	for _, e := range batch {
		h.note(e, h.log.PublishEvent(group, e))
	}
	step := h.log.Commit()[0]
	for _, receipt := range step.Receipts[0].Receipts {
		must(h.t, receipt.Err())
	}
	if len(step.Rekeys) > 0 {
		h.epochs = append(h.epochs, h.observe(step.Rekeys[0]))
	}
}

func (h *history) note(e events.Event, seq uint64) {
	switch e.Op {
	case events.OpJoin, events.OpRefresh:
		stay := tenure{name: e.Member, began: seq}
		if h.grafts && e.Op == events.OpJoin {
			stay.grafted = h.era
		}
		h.roster[e.Member] = stay
	case events.OpLeave:
		if delete(h.roster, e.Member); len(h.roster) == 0 {
			h.era++
		}
	case events.OpConfigure:
		h.grafts = !*e.BackwardSecrecy
	}
}

func (h *history) observe(r ledger.Rekey) epoch {
	h.t.Helper()
	batch, sender := h.log.Batches[len(h.log.Batches)-1], h.log.Ledger.Sender(r.Group)
	body, err := h.log.Signer.Open(signed.Rekey, nil, batch.Records[0].Data)
	must(h.t, err)
	e := epoch{paths: map[tenure]rekey.Path{}, seq: batch.Commit.Membership.Seq, era: h.era}
	e.event, err = rekey.ParseEvent(body)
	must(h.t, err)
	e.key.Position = e.event.Position(h.log.Signer.Deployment)
	if r.Group.Tree.Len() != len(h.roster) {
		h.t.Fatalf("the tree has %d members, and the roster %d", r.Group.Tree.Len(), len(h.roster))
	}
	if len(h.roster) == 0 {
		return e
	}
	e.key.Secret = h.log.Masters[batch.Commit.Master].Unwrap(e.key.Context, batch.Commit.Wrapped[0])
	if h.tamper != nil {
		h.tamper(r, sender)
		e.key.Secret, err = sender.Fill(h.log.Masters, e.event, r.Nodes)
		must(h.t, err)
	}
	for name, stay := range h.roster {
		member, _ := r.Group.Member(name)
		e.paths[stay], err = sender.Path(h.log.Masters, member.Leaf)
		must(h.t, err)
	}
	return e
}

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}
