package publisher_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/proxy"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/publisher"
)

type outcome struct {
	publisher.Result
	err error
}

// joinWhileStopped stops the coordinator, and returns once a join is stored and waiting.
func joinWhileStopped(ctx context.Context, t *testing.T, s *servicetest.Service) <-chan outcome {
	check(t, s.Stop())
	done := make(chan outcome, 1)
	go func() {
		result, err := s.Publisher.Join(ctx, group, "alice", noKey)
		done <- outcome{result, err}
	}()
	awaitStored(t, s, 1)
	return done
}

func TestAWaitSurvivesRestartsOfServerAndCoordinator(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	done := joinWhileStopped(servicetest.Context(t), t, s)
	s.Server.Restart()
	s.Restart()
	if got := <-done; got.err != nil || got.Seq != 1 || got.Epoch != 1 {
		t.Errorf("got %+v", got)
	}
}

func TestALostEventOrAcknowledgementIsRetriedSafely(t *testing.T) {
	t.Parallel()
	for name, fate := range map[string]proxy.Fate{"event": proxy.Lost, "acknowledgement": proxy.Unanswered} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := servicetest.Start(t)
			var struck atomic.Bool
			link := proxy.Intercept(t, s.Server.URL(), func(subject string) proxy.Fate {
				if subject == "keygrove.membership."+group && !struck.Swap(true) {
					return fate
				}
				return proxy.Delivered
			})
			// A client that is back at once could still get the first acknowledgement.
			backLate := nats.CustomReconnectDelay(func(int) time.Duration {
				if fate == proxy.Unanswered {
					_, _ = s.Publisher.Await(t.Context(), group, 1)
				}
				return time.Millisecond
			})
			p, err := publisher.New(natstest.Connect(t, link.URL(), backLate), publisher.Config{Trust: s.Key()})
			check(t, err)
			got, err := p.Join(servicetest.Context(t), group, "alice", noKey)
			if err != nil || got.Seq != 1 || got.Epoch != 1 || got.Repeated != (fate == proxy.Unanswered) {
				t.Errorf("got %+v, %v", got, err)
			}
		})
	}
}

func TestACallThatGivesUpSaysHowToLearnTheOutcome(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	ctx, giveUp := context.WithCancel(t.Context())
	done := joinWhileStopped(ctx, t, s)
	giveUp()
	pending, ok := errors.AsType[*publisher.PendingError]((<-done).err)
	if !ok || !errors.Is(pending, context.Canceled) {
		t.Fatalf("got %v", pending)
	}
	s.Restart()
	if got, err := s.Publisher.Join(servicetest.Context(t), group, "alice", noKey, publisher.WithID(pending.ID)); err != nil || got.Seq != 1 {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestSubmitNeedsNoCoordinator(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	check(t, s.Stop())
	seq, err := s.Publisher.Submit(ctx, group, events.Event{Op: events.OpRotate})
	check(t, err)
	s.Restart()
	_, err = s.Publisher.Await(ctx, group, seq)
	wantRejection(t, err, "group_empty")
}

func TestAReceiptThatIsNotTheCoordinatorsIsIgnored(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	done := joinWhileStopped(servicetest.Context(t), t, s)
	nc := s.Server.Connect()
	unsigned := events.Receipts{Group: group, Receipts: []events.Receipt{{Seq: 1, Outcome: events.Applied, Epoch: 99}}}
	check(t, errors.Join(nc.Publish("keygrove.live.receipts."+group, unsigned.AppendJSON(nil)), nc.Flush()))
	s.Restart()
	if got := <-done; got.err != nil || got.Epoch != 1 {
		t.Errorf("got %+v", got)
	}
}

func TestNothingIsStoredOnAClosedConnection(t *testing.T) {
	t.Parallel()
	nc := natstest.Start(t).Connect()
	p, err := publisher.New(nc, publisher.Config{})
	check(t, err)
	nc.Close()
	if _, err := p.Rotate(servicetest.Context(t), group); !errors.Is(err, publisher.ErrNotStored) {
		t.Errorf("got %v", err)
	}
}
