package faults

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/publisher"
)

// limit leaves a stream room for so many more bytes, and returns how to lift that.
func limit(t testing.TB, js jetstream.JetStream, name string, room int64) (lift func()) {
	update := func(maxBytes func(used int64) int64) {
		natstest.Eventually(t, "a new limit on "+name, func() bool {
			stream, err := js.Stream(within(t, 5*time.Second), name)
			if err == nil {
				config := stream.CachedInfo().Config
				config.MaxBytes = maxBytes(int64(stream.CachedInfo().State.Bytes))
				_, err = js.UpdateStream(within(t, 5*time.Second), config)
			}
			return err == nil
		})
	}
	update(func(used int64) int64 { return used + room })
	return func() { update(func(int64) int64 { return -1 }) }
}

// wantFull submits joins until one is refused, in words that name the cause.
func (s *scenario) wantFull() {
	s.t.Helper()
	for i := range 1000 {
		e := events.Event{ID: uuid.NewString(), Op: events.OpJoin, Member: fmt.Sprint("filler-", i)}
		seq, err := s.Publisher.Submit(servicetest.Context(s.t), team, e)
		if err == nil {
			s.acknowledge(acknowledgement{id: e.ID, seq: seq})
			continue
		}
		if !errors.Is(err, publisher.ErrNotStored) || !strings.Contains(err.Error(), "storage is full") {
			s.t.Fatalf("a publisher is told: %v", err)
		}
		return
	}
	s.t.Fatal("storage never filled")
}

func (s *scenario) awaitStall() {
	s.t.Helper()
	natstest.Eventually(s.t, "commits to fail", func() bool {
		return strings.HasPrefix(fmt.Sprint(s.Ready()), "commits are failing: append to stream")
	})
}

func TestAFullMembershipStreamRefusesEventsAndCommitsTheRest(t *testing.T) {
	s := startScenario(t)
	lift := limit(t, s.Server.JetStream(), s.Log.Membership.Name(), 2000)
	s.wantFull()
	s.AwaitCommitted()
	s.Follow(s.aliceConfig) // welcomes go on
	lift()
	s.finish(s.removeBob())
}

func TestAFullRekeyStreamDelaysCommitsAndLosesNone(t *testing.T) {
	t.Parallel()
	for _, restart := range []bool{false, true} {
		t.Run(fmt.Sprint("restart=", restart), func(t *testing.T) {
			s := startScenario(t)
			epoch := s.alice.Epoch()
			lift := limit(t, s.Server.JetStream(), s.Log.Rekey.Name(), 600) // enough for the rekey event, not for its batch
			leave := s.removeBob()
			s.awaitStall()
			if _, err := s.Publisher.Await(briefly(t), team, leave); err == nil || s.alice.Epoch() != epoch {
				t.Fatalf("the leave took effect without a commit: %v", err)
			}
			if restart {
				must(t, s.Stop())
			}
			s.submit(team, events.Event{Op: events.OpRotate})
			if lift(); restart {
				s.Restart()
			}
			s.finish(leave)
		})
	}
}

// wantBegunAndUnheard checks that the stream has the rekey event of epoch 3, and alice has not.
func (s *scenario) wantBegunAndUnheard() {
	s.t.Helper()
	ctx := servicetest.Context(s.t)
	var stored int
	for r, err := range s.Log.Rekey.Read(ctx, 0, servicetest.Must(s.Log.Rekey.Last(ctx))) {
		if must(s.t, err); r.Subject == s.Config.Namespace.Subject(events.TopicRekey, team) {
			stored++
		}
	}
	if stored != 3 || s.alice.Epoch() != 2 {
		s.t.Fatalf("%d rekey events are stored, and alice is at epoch %d", stored, s.alice.Epoch())
	}
}

const capacity = 1 << 20

// A lone server checks its own limit record by record, so it can stop in the middle of
// an atomic batch.
func TestABatchThatAFullServerCutShortIsFinished(t *testing.T) {
	t.Parallel()
	for name, makeRoom := range map[string]func(s *scenario, freeSpace func()){
		"space is freed": func(_ *scenario, freeSpace func()) { freeSpace() },
		"the server restarts with more": func(s *scenario, _ func()) {
			s.Server.Restart(natstest.MaxStore(2 * capacity))
		},
		"the coordinator restarts, with another event waiting": func(s *scenario, freeSpace func()) {
			must(s.t, s.Stop())
			freeSpace()
			s.submit(team, events.Event{Op: events.OpRotate})
			s.Restart()
		},
		"both restart, at first with no more": func(s *scenario, _ func()) {
			must(s.t, s.Stop())
			s.Server.Restart() // and forgets the rest of the batch
			s.Server.Restart(natstest.MaxStore(2 * capacity))
			s.Restart()
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := startScenario(t, natstest.MaxStore(capacity), natstest.Sync())
			must(t, s.Stop())
			leave := s.removeBob()
			for i := range 20 {
				s.submit(fmt.Sprint("other-", i), events.Event{Op: events.OpJoin, Member: "carol"})
			}
			freeSpace := s.fillServer(capacity - 2000)
			s.run()
			s.awaitStall()
			s.wantBegunAndUnheard()
			s.wantFull()
			makeRoom(s, freeSpace)
			s.finish(leave)
		})
	}
}

func TestABatchCutShortThatChangesNoKeyIsFinished(t *testing.T) {
	s := startScenario(t, natstest.MaxStore(capacity))
	must(t, s.Stop())
	for i := range 20 {
		s.submit(fmt.Sprint("other-", i), events.Event{Op: events.OpConfigure, Settings: events.Settings{Algorithm: "alg4"}})
	}
	freeSpace := s.fillServer(capacity - 2000)
	s.run()
	s.awaitStall()
	if _, err := s.Log.Rekey.Find(servicetest.Context(t), 1, s.Config.Namespace.Subject(events.TopicReceipts, "other-0")); err != nil {
		t.Fatalf("the batch was not begun: %v", err)
	}
	must(t, s.Stop())
	freeSpace()
	leave := s.removeBob()
	s.Restart()
	s.finish(leave)
}

// fillServer has another stream bring the server's store up to so many bytes.
func (s *scenario) fillServer(bytes int) (drop func()) {
	ctx, js := servicetest.Context(s.t), s.Server.JetStream()
	_, err := js.CreateStream(ctx, jetstream.StreamConfig{Name: "FILLER"})
	must(s.t, err)
	account, err := js.AccountInfo(ctx)
	must(s.t, err)
	_, err = js.Publish(ctx, "FILLER", make([]byte, bytes-int(account.Store)))
	must(s.t, err)
	return func() { must(s.t, js.DeleteStream(ctx, "FILLER")) }
}

// Finishing a batch must not hide a lost tail.
func TestABatchCutShortIsDamageIfItsEventIsLost(t *testing.T) {
	s := startScenario(t, natstest.MaxStore(capacity))
	must(t, s.Stop())
	rollBack := keep(t, s.Server, "jetstream", "$G", "streams", s.Log.Membership.Name())
	s.removeBob()
	s.fillServer(capacity - 200)
	s.run()
	s.awaitStall()
	s.wantBegunAndUnheard()
	must(t, s.Stop())

	s.Server.Restart() // and forgets the rest of the batch
	rollBack(natstest.MaxStore(2 * capacity))
	s.submit(team, events.Event{Op: events.OpRotate}) // takes the leave's sequence
	if err := s.TryRestart(); err == nil || !strings.Contains(err.Error(), "the log is damaged") {
		t.Errorf("the start gave: %v", err)
	}
}
