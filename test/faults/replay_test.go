package faults

import (
	"fmt"
	"maps"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/proxy"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/publisher"
)

func TestAServerRestartInMidReplayGivesTheSameState(t *testing.T) {
	t.Parallel()
	for stream, read := range map[string]string{"membership": "CONSUMER.MSG.NEXT.KEYGROVE_MEMBERSHIP", "rekey": "DIRECT.GET.KEYGROVE_REKEY"} {
		t.Run(stream, func(t *testing.T) {
			s := startScenario(t)
			// Both streams must take several reads.
			const crowd, groups = 10_000, 2500
			js := s.Server.JetStream()
			for i := range crowd {
				join := fmt.Appendf(nil, `{"op":"join","member":"m%d"}`, i)
				_, err := js.PublishAsync(fmt.Sprint("keygrove.membership.g", i*groups/crowd), join, jetstream.WithStallWait(time.Minute))
				must(t, err)
			}
			await(t, "the joins to be stored", js.PublishAsyncComplete())
			leave := s.removeBob()
			s.AwaitCommitted()
			before := s.state()
			must(t, s.Stop())

			var reads atomic.Int64
			fateOf, held, release := delayFirst(t, "second read")
			s.through(func(subject string) proxy.Fate {
				if strings.Contains(subject, read) && reads.Add(1) == 2 {
					return fateOf("second read")
				}
				return proxy.Delivered
			})(&s.Config)
			s.run()
			await(t, "the second read", held)
			if isClosed(s.Serving()) {
				t.Fatal("the replay is over already")
			}
			s.Server.Restart()
			release()
			must(t, s.AwaitReady(servicetest.Context(t)))
			if !maps.Equal(s.state(), before) {
				t.Error("the state differs after the replay")
			}
			s.finish(leave)
		})
	}
}

// state returns every group's position, which hashes its whole history, and its size.
func (s *scenario) state() (groups map[string]string) {
	natstest.Eventually(s.t, "the coordinator's state", func() bool {
		return s.View(s.t.Context(), func(l *ledger.Ledger, _ time.Time) error {
			groups = map[string]string{}
			for g := range l.State().Groups() {
				groups[g.Name] = fmt.Sprint(l.Sender(g).Position(), g.Tree.Len())
			}
			return nil
		}) == nil
	})
	return groups
}

func TestAJoinRetriedAfterTheDuplicateWindowLeavesTheMemberOut(t *testing.T) {
	s := startScenario(t)
	ctx, js := servicetest.Context(t), s.Server.JetStream()
	stream, err := js.Stream(ctx, s.Log.Membership.Name())
	must(t, err)
	config := stream.CachedInfo().Config
	config.Duplicates = 100 * time.Millisecond
	_, err = js.UpdateStream(ctx, config)
	must(t, err)
	join := func() *jetstream.PubAck {
		ack, err := js.Publish(ctx, "keygrove.membership.team", []byte(`{"op":"join","member":"carol","id":"hire"}`), jetstream.WithMsgID("hire"))
		must(t, err)
		return ack
	}
	first := join()
	s.Leave(team, "carol")
	s.Restart()

	var retry *jetstream.PubAck
	natstest.Eventually(t, "the server to forget the id", func() bool { retry = join(); return !retry.Duplicate })
	result, err := s.Publisher.Await(ctx, team, retry.Sequence)
	if must(t, err); !result.Repeated || result.Seq != first.Sequence {
		t.Errorf("the retry's outcome is %+v", result)
	}
	status, err := s.Publisher.MemberStatus(ctx, team, "carol")
	if must(t, err); status.Member != nil {
		t.Error("the retry let carol back in")
	}
}

func TestEveryMessageDeliveredTwiceChangesNothing(t *testing.T) {
	s := startScenario(t)
	twice := proxy.Intercept(t, s.Server.URL(), func(string) proxy.Fate { return proxy.Repeated })
	p, err := publisher.New(natstest.Connect(t, twice.URL()), publisher.Config{Trust: s.Key()})
	must(t, err)
	before := s.alice.Epoch()
	changes := []events.Event{
		{Op: events.OpJoin, Member: "carol"}, {Op: events.OpRotate}, {Op: events.OpRefresh, Member: "alice"},
		{Op: events.OpLeave, Member: "carol"}, {Op: events.OpLeave, Member: "bob"},
	}
	var result publisher.Result
	for i, e := range changes {
		result, err = p.Publish(servicetest.Context(t), team, e)
		if must(t, err); result.Epoch != before+uint64(i)+1 {
			t.Errorf("change %d made epoch %d, from %d", i+1, result.Epoch, before)
		}
		s.acknowledge(acknowledgement{result.ID, result.Seq, result.Epoch})
		s.Restart()
	}
	s.finish(result.Seq)
}
