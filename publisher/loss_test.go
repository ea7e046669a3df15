package publisher_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/publisher"
)

func awaitStored(t *testing.T, s *servicetest.Service, seq uint64) {
	natstest.Eventually(t, "the event is stored", func() bool {
		last, _ := s.Log.Membership.Last(t.Context())
		return last >= seq
	})
}

func wantOut(t *testing.T, s *servicetest.Service, name string) {
	t.Helper()
	if status, err := s.Publisher.MemberStatus(servicetest.Context(t), group, name); err != nil || status.Member != nil {
		t.Errorf("%s is still in: %+v, %v", name, status.Member, err)
	}
}

func TestALeaveThatTheServerLosesIsSentAgain(t *testing.T) {
	t.Parallel()
	for name, takenBy := range map[string]string{"its group's event": group, "another group's": "other", "none": ""} {
		t.Run("sequence taken by "+name, func(t *testing.T) {
			t.Parallel()
			s, ctx := servicetest.Start(t), servicetest.Context(t)
			s.Enrol(group, "alice")
			rollBack := s.Checkpoint()
			done := make(chan error, 1)
			go func() {
				_, err := s.Publisher.Leave(ctx, group, "alice")
				done <- err
			}()
			awaitStored(t, s, 2)
			rollBack()
			if takenBy != "" {
				_, err := s.Publisher.Submit(ctx, takenBy, events.Event{Op: events.OpRotate})
				check(t, err)
			}
			s.Restart()
			check(t, <-done)
			wantOut(t, s, "alice")
		})
	}
}

func TestAwaitNeverGivesAnotherEventsReceipt(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	s.Enrol(group, "alice")
	other, err := publisher.New(s.Server.Connect(), publisher.Config{Trust: s.Key()})
	check(t, err)
	rollBack := s.Checkpoint()
	for _, p := range []*publisher.Publisher{s.Publisher, other} {
		_, err := p.Submit(ctx, group, events.Event{Op: events.OpLeave, Member: "alice", ID: "lost"})
		check(t, err)
	}
	rollBack()
	for range 2 { // so one Publisher is told its sequence twice, and the other is not
		_, err := s.Publisher.Submit(ctx, group, events.Event{Op: events.OpRotate})
		check(t, err)
	}
	s.Restart()
	for seq, p := range map[uint64]*publisher.Publisher{2: s.Publisher, 3: other} {
		_, err = p.Await(ctx, group, seq)
		if pending, ok := errors.AsType[*publisher.PendingError](err); !ok || pending.ID != "lost" {
			t.Errorf("sequence %d gave %v", seq, err)
		}
	}
}

// relayed returns a Publisher on another server, whose first request on each subject gets
// the answer given for it. The others go to the service.
func relayed(t *testing.T, s *servicetest.Service, firstAnswers map[string]string) *publisher.Publisher {
	server, origin := natstest.Start(t), s.Server.Connect()
	relay := server.Connect()
	_, err := relay.Subscribe("keygrove.>", func(m *nats.Msg) {
		if answer, ok := firstAnswers[m.Subject]; ok {
			delete(firstAnswers, m.Subject)
			_ = m.Respond([]byte(answer))
		} else if reply, err := origin.Request(m.Subject, m.Data, time.Minute); err == nil {
			_ = m.Respond(reply.Data)
		}
	})
	check(t, errors.Join(err, relay.Flush()))
	p, err := publisher.New(server.Connect(), publisher.Config{Trust: s.Key()})
	check(t, err)
	return p
}

func TestAWrongAcknowledgementOrAnswerIsNoOutcome(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	s.Enrol(group, "alice")
	p := relayed(t, s, map[string]string{
		"keygrove.membership." + group:  `{"seq":1}`,
		"keygrove.ask.receipt." + group: `{"result":{"seq":1,"outcome":"applied"}}`,
	})
	if result, err := p.Leave(servicetest.Context(t), group, "alice"); err != nil || result.Seq != 2 {
		t.Errorf("got %+v, %v", result, err)
	}
	wantOut(t, s, "alice")
}

func TestADuplicateTakesTheOutcomeOnlyOfItsOwnFirstEvent(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	s.Enrol(group, "alice")
	s.Rotate(group)
	s.Rotate(group) // as if these had taken the sequences of a leave and its duplicate
	q := ask.FirstOf(events.Receipt{Seq: 3, First: 2, Digest: events.Digest{1}})
	if _, err := (ask.Client{Conn: s.Server.Connect()}).Receipt(ctx, "", group, q); !ask.Lost.Is(err) {
		t.Errorf("got %v", err)
	}
}

func TestAnIDThatWasRejectedIsTakenToo(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	s.Enrol(group, "alice")
	_, err := s.Publisher.Leave(ctx, group, "bob", publisher.WithID("rejected"))
	wantRejection(t, err, events.CodeUnknownMember)
	// This one is read as far as the member, and then rejected.
	_, err = s.Server.Connect().RequestWithContext(ctx, "keygrove.membership."+group, []byte(`{"op":"refresh","member":"alice","key_id":"?","id":"invalid"}`))
	check(t, err)

	_, leaveErr := s.Publisher.Leave(ctx, group, "alice", publisher.WithID("rejected"))
	_, refreshErr := s.Publisher.Refresh(ctx, group, "alice", publisher.WithID("invalid"))
	if !errors.Is(leaveErr, publisher.ErrIDReused) || !errors.Is(refreshErr, publisher.ErrIDReused) {
		t.Errorf("got %v, and %v", leaveErr, refreshErr)
	}

	s.Enrol(group, "bob")
	_, err = s.Publisher.Leave(ctx, group, "bob", publisher.WithID("rejected"))
	if wantRejection(t, err, events.CodeUnknownMember); !strings.Contains(err.Error(), "when this id was first sent") {
		t.Errorf("bob is in, and a repeat of the old leave says: %v", err)
	}
}
