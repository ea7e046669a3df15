package faults

import (
	"crypto/sha256"
	"maps"
	"sync"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/publisher"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/trust"
)

type epochID struct {
	group string
	epoch uint64
}

// An acknowledgement is what a publisher was told of an event. Epoch is 0 without a receipt.
type acknowledgement struct {
	id         string
	seq, epoch uint64
}

// A change is what an event asks of a group.
type change struct{ group, text string }

// A promise is a change that a publisher was told is done.
type promise struct {
	change
	publisher.Result
}

// A recorder notes what clients were told, to compare it with the log at the end.
type recorder struct {
	t        testing.TB
	keys     trust.Set
	verifier signed.Verifier

	mu           sync.Mutex
	acknowledged []acknowledgement
	promises     []promise
	contexts     map[epochID]rekey.Context
	heard        map[[sha256.Size]byte]bool // rekey events, with their signatures
}

func newRecorder(t testing.TB, keys trust.Set) *recorder {
	return &recorder{
		t: t, keys: keys, verifier: signed.NewVerifier(keys, ""),
		contexts: map[epochID]rekey.Context{}, heard: map[[sha256.Size]byte]bool{},
	}
}

func (w *recorder) acknowledge(a acknowledgement) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.acknowledged = append(w.acknowledged, a)
}

func (w *recorder) recordDone(group string, e events.Event, result publisher.Result) {
	w.acknowledge(acknowledgement{e.ID, result.Seq, result.Epoch})
	w.mu.Lock()
	defer w.mu.Unlock()
	w.promises = append(w.promises, promise{change{group, e.Change()}, result})
}

func (w *recorder) saw(group string, p rekey.Position) {
	w.mu.Lock()
	defer w.mu.Unlock()
	id := epochID{group, p.Epoch}
	if earlier, ok := w.contexts[id]; ok && earlier != p.Context {
		w.t.Errorf("epoch %d of group %s has two versions", p.Epoch, group)
	}
	w.contexts[id] = p.Context
}

// listen notes every rekey event that members could hear on a connection.
func (w *recorder) listen(nc *nats.Conn) {
	_, err := nc.Subscribe(w.verifier.Namespace.Subject(events.TopicLiveRekey, "*"), func(m *nats.Msg) {
		w.saw(w.readRekey(m.Data))
		w.mu.Lock()
		defer w.mu.Unlock()
		w.heard[sha256.Sum256(m.Data)] = true
	})
	must(w.t, err)
	must(w.t, nc.Flush())
}

func (w *recorder) hasHeard(message []byte) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.heard[sha256.Sum256(message)]
}

// readRekey leaves the signature to the replay, which knows what key was in force.
func (w *recorder) readRekey(message []byte) (group string, p rekey.Position) {
	event, err := rekey.ParseEvent(signed.Body(message))
	if err != nil {
		w.t.Errorf("a bad rekey event: %v", err)
		return "", p
	}
	return event.Group, event.Position(w.verifier.Deployment)
}

// check compares all that was recorded with the log, and returns how many events that commits.
func (w *recorder) check(log *ops.Log) uint64 {
	w.t.Helper()
	w.mu.Lock()
	defer w.mu.Unlock()
	committed := w.committedEpochs(log)
	applied, changes, count := w.appliedEvents(log)
	for id, context := range w.contexts {
		if committed[id] != context {
			w.t.Errorf("a member was given a version of epoch %d of group %s that did not commit", id.epoch, id.group)
		}
	}
	for _, a := range w.acknowledged {
		// Without a receipt, the sequence may be that of a retry.
		if got, ok := applied[a.id]; !ok || got.seq > a.seq || a.epoch != 0 && got != a {
			w.t.Errorf("acknowledged as %+v, but the log has %+v", a, got)
		}
	}
	for _, p := range w.promises {
		if context := committed[epochID{p.group, p.Epoch}]; changes[p.ID] != p.change || events.Digest(context[:]) != p.Context {
			w.t.Errorf("a publisher was told that %+v is done, but the log has %+v", p, changes[p.ID])
		}
	}
	return count
}

func (w *recorder) committedEpochs(log *ops.Log) map[epochID]rekey.Context {
	ctx := servicetest.Context(w.t)
	end, err := log.RekeyEnd(ctx)
	must(w.t, err)
	contexts, unstored := map[epochID]rekey.Context{}, maps.Clone(w.heard)
	for record, err := range log.Rekey.Read(ctx, 0, end) {
		must(w.t, err)
		if _, ok := log.Namespace.Group(events.TopicRekey, record.Subject); !ok {
			continue
		}
		delete(unstored, sha256.Sum256(record.Data))
		group, p := w.readRekey(record.Data)
		if _, twice := contexts[epochID{group, p.Epoch}]; twice {
			w.t.Errorf("epoch %d of group %s is in the log twice", p.Epoch, group)
		}
		contexts[epochID{group, p.Epoch}] = p.Context
	}
	if len(unstored) > 0 {
		w.t.Errorf("%d rekey events were announced that are not in the log", len(unstored))
	}
	return contexts
}

// appliedEvents verifies the log, and returns what became of each id.
func (w *recorder) appliedEvents(log *ops.Log) (applied map[string]acknowledgement, changes map[string]change, count uint64) {
	ctx := servicetest.Context(w.t)
	source, err := audit.OpenLive(ctx, log)
	must(w.t, err)
	defer source.Close()
	replay, err := audit.Open(source, w.keys)
	must(w.t, err)

	applied, changes = map[string]acknowledgement{}, map[string]change{}
	inCommit := map[string]*projection.Group{}
	must(w.t, replay.Replay(ctx, audit.Observer{
		Event: func(e audit.Event, result projection.Result) error {
			if count++; result.Receipt.Outcome != events.Applied || e.Event.ID == "" {
				return nil
			}
			if _, twice := applied[e.Event.ID]; twice {
				w.t.Errorf("event %s was applied twice", e.Event.ID)
			}
			g, op := replay.State().Group(e.Group), e.Event.Op
			if _, in := g.Member(e.Event.Member); op == events.OpJoin && !in || op == events.OpLeave && in {
				w.t.Errorf("event %s counts as applied, but changed nothing", e.Event.ID)
			}
			applied[e.Event.ID], inCommit[e.Event.ID] = acknowledgement{id: e.Event.ID, seq: e.Seq}, g
			changes[e.Event.ID] = change{e.Group, e.Event.Change()}
			return nil
		},
		After: func(*audit.Commit) error {
			for id, g := range inCommit {
				applied[id] = acknowledgement{id, applied[id].seq, g.Epoch}
			}
			clear(inCommit)
			return nil
		},
	}))
	if strays := replay.Tail().Strays; strays > 0 {
		w.t.Errorf("the log ends in %d records that no commit covers", strays)
	}
	return applied, changes, count
}
