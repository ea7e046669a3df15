package faults

import (
	"sync"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/projection"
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

// A recorder notes what clients were told, to compare it with the log at the end.
type recorder struct {
	t        testing.TB
	verifier signed.Verifier

	mu           sync.Mutex
	acknowledged []acknowledgement
	contexts     map[epochID]rekey.Context
}

func newWitness(t testing.TB, key trust.Key) *recorder {
	return &recorder{t: t, verifier: signed.NewVerifier(key, ""), contexts: map[epochID]rekey.Context{}}
}

func (w *recorder) acknowledge(a acknowledgement) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.acknowledged = append(w.acknowledged, a)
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
	})
	must(w.t, err)
	must(w.t, nc.Flush())
}

func (w *recorder) readRekey(message []byte) (group string, p rekey.Position) {
	body, err := w.verifier.Open(signed.Rekey, nil, message)
	if err == nil {
		var event *rekey.Event
		if event, err = rekey.ParseEvent(body); err == nil {
			return event.Group, event.Position(w.verifier.Deployment)
		}
	}
	w.t.Errorf("a bad rekey event: %v", err)
	return "", p
}

// check compares all that was recorded with the log, and returns how many events that commits.
func (w *recorder) check(log *ops.Log) uint64 {
	w.t.Helper()
	committed := w.committedEpochs(log)
	applied, count := w.appliedEvents(log)
	w.mu.Lock()
	defer w.mu.Unlock()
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
	return count
}

func (w *recorder) committedEpochs(log *ops.Log) map[epochID]rekey.Context {
	ctx := servicetest.Context(w.t)
	end, err := log.RekeyEnd(ctx)
	must(w.t, err)
	contexts := map[epochID]rekey.Context{}
	for record, err := range log.Rekey.Read(ctx, 0, end) {
		must(w.t, err)
		if _, ok := log.Namespace.Group(events.TopicRekey, record.Subject); !ok {
			continue
		}
		group, p := w.readRekey(record.Data)
		if _, twice := contexts[epochID{group, p.Epoch}]; twice {
			w.t.Errorf("epoch %d of group %s is in the log twice", p.Epoch, group)
		}
		contexts[epochID{group, p.Epoch}] = p.Context
	}
	return contexts
}

// appliedEvents verifies the log, and returns what became of each id.
func (w *recorder) appliedEvents(log *ops.Log) (applied map[string]acknowledgement, count uint64) {
	ctx := servicetest.Context(w.t)
	source, err := audit.OpenLive(ctx, log)
	must(w.t, err)
	defer source.Close()
	replay, err := audit.Open(source, w.verifier.Key)
	must(w.t, err)

	applied = map[string]acknowledgement{}
	inCommit := map[string]*projection.Group{}
	must(w.t, replay.Replay(ctx, audit.Observer{
		Event: func(e audit.Event, result projection.Result) error {
			if count++; result.Receipt.Outcome != events.Applied || e.Event.ID == "" {
				return nil
			}
			if _, twice := applied[e.Event.ID]; twice {
				w.t.Errorf("event %s was applied twice", e.Event.ID)
			}
			applied[e.Event.ID], inCommit[e.Event.ID] = acknowledgement{id: e.Event.ID, seq: e.Seq}, replay.State().Group(e.Group)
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
	return applied, count
}
