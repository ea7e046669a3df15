package faults

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/proxy"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

// edit changes a stream as an operator might, once the servers let it.
func edit(t testing.TB, js jetstream.JetStream, name string, change func(*jetstream.StreamConfig)) {
	t.Helper()
	natstest.Eventually(t, "an edit of "+name, func() bool {
		config, err := configOf(t, js, name)
		if err == nil {
			change(&config)
			_, err = js.UpdateStream(within(t, 5*time.Second), config)
		}
		return err == nil
	})
}

func configOf(t testing.TB, js jetstream.JetStream, name string) (jetstream.StreamConfig, error) {
	stream, err := js.Stream(within(t, 5*time.Second), name)
	if err != nil {
		return jetstream.StreamConfig{}, err
	}
	return stream.CachedInfo().Config, nil
}

func (s *scenario) joinMany(groups int) {
	records := make([]events.Record, groups)
	for i := range records {
		records[i] = events.Record{Subject: fmt.Sprint("keygrove.membership.g", i), Data: []byte(`{"op":"join","member":"carol"}`)}
	}
	servicetest.Must(s.Log.Membership.AppendAll(servicetest.Context(s.t), records))
}

func batchLimit(records int) natstest.Option {
	return natstest.Config(fmt.Sprintf("jetstream { limits { batch { max_msgs: %d } } }", records))
}

func TestOddSubjectsAroundRestartsLeaveTheLogWhole(t *testing.T) {
	s := startScenario(t)
	for _, header := range []string{"", "junk"} {
		s.Server.Restart()
		s.Server.PublishRaw("keygrove.membership.caf\xe9", header, []byte("{}"))
		s.Server.PublishRaw("keygrove.membership.a\rb", header, []byte("{}"))
		s.Server.PublishRaw("keygrove.membership.ab\r", header, []byte("{}"))
		s.AwaitCommitted()
		s.Restart()
	}
	s.finish(s.removeBob())
}

func TestBatchesFitTheServersLimit(t *testing.T) {
	t.Parallel()
	for _, records := range []int{3, 100} {
		t.Run(fmt.Sprint(records), func(t *testing.T) {
			s := startScenario(t, batchLimit(records))
			must(t, s.Stop())
			s.joinMany(3 * records)
			leave := s.removeBob()
			s.Restart()
			s.finish(leave)
		})
	}
}

func TestBatchesFitALimitThatIsLoweredUnderALeader(t *testing.T) {
	s := startScenario(t)
	s.Restart(func(c *coordinator.Config) { c.BatchWindow = 300 * time.Millisecond })
	s.Server.Restart(batchLimit(10))
	s.AwaitCommitted()
	s.joinMany(50)
	s.finish(s.removeBob())
}

func TestCommitsGoOnWithoutAConsumer(t *testing.T) {
	s := startScenario(t, natstest.AccountLimits("max_consumers: 1"))
	must(t, s.Stop())
	js := s.Server.JetStream()
	natstest.Eventually(t, "the only consumer to be taken", func() bool {
		_, err := js.CreateConsumer(t.Context(), s.Log.Membership.Name(), jetstream.ConsumerConfig{Durable: "other"})
		return err == nil
	})
	s.Restart()
	s.finish(s.removeBob())
	s.awaitProblem("consumer", "max_consumers")
	must(t, s.AwaitReady(servicetest.Context(t)))
}

func TestAnAccountThatRequiresMaxBytes(t *testing.T) {
	s := startScenario(t, natstest.AccountLimits("max_bytes_required: true, max_file: 100MB"))
	s.finish(s.removeBob())
}

func TestAnAccountWithLimitsForThreeReplicasOnly(t *testing.T) {
	t.Parallel()
	m := startMesh(t)
	for _, s := range m.servers {
		must(t, s.GlobalAccount().UpdateJetStreamLimits(map[string]server.JetStreamAccountLimits{
			"R3": {MaxMemory: -1, MaxStore: -1, MaxStreams: -1, MaxConsumers: -1, MaxAckPending: -1, MemoryMaxStreamBytes: -1, StoreMaxStreamBytes: -1},
		}))
	}
	dir, key := newDataDir(t)
	_, err := servicetest.Run(t, coordinator.Config{Dir: dir, Dial: servicetest.Dialer(m.url(0))})
	if err == nil || !strings.Contains(err.Error(), "--replicas") {
		t.Errorf("with one replica: %v", err)
	}
	leader := startReplicated(t, dir, servicetest.Dialer(m.url(0)))
	must(t, leader.AwaitReady(servicetest.Context(t)))
	enrol(t, m.publisher(0, key), key, "alice")
}

func TestTheLeaseGetsAsManyReplicasAsTheLog(t *testing.T) {
	t.Parallel()
	m := startMesh(t)
	dir, _ := newDataDir(t)
	leader, err := servicetest.Run(t, coordinator.Config{Dir: dir, Dial: servicetest.Dialer(m.url(0))})
	must(t, err)
	must(t, leader.AwaitReady(servicetest.Context(t)))
	js := natstest.JetStream(t, natstest.Connect(t, m.url(0)))
	for _, name := range []string{"KEYGROVE_MEMBERSHIP", "KEYGROVE_REKEY"} {
		edit(t, js, name, func(c *jetstream.StreamConfig) { c.Replicas = 3 })
	}
	natstest.Eventually(t, "the lease to have three replicas", func() bool {
		config, err := configOf(t, js, "KV_KEYGROVE_LEASE")
		return err == nil && config.Replicas == 3
	})
}

func TestALeaderRepairsWhatWasEditedOrDeleted(t *testing.T) {
	s := startScenario(t)
	js := s.Server.JetStream()
	edit(t, js, s.Log.Rekey.Name(), func(c *jetstream.StreamConfig) { c.AllowAtomicPublish, c.AllowDirect = false, false })
	must(t, js.DeleteKeyValue(t.Context(), "KEYGROVE_LEASE"))
	s.finish(s.removeBob())
	natstest.Eventually(t, "the lease's bucket", func() bool {
		_, err := configOf(t, js, "KV_KEYGROVE_LEASE")
		return err == nil
	})
}

func TestAStreamEditedToDiscardHistoryMakesTheLeaderNotReady(t *testing.T) {
	s := startScenario(t)
	js := s.Server.JetStream()
	edit(t, js, s.Log.Membership.Name(), func(c *jetstream.StreamConfig) { c.MaxAge = time.Hour })
	s.awaitProblem("settings", "--max-age=0")
	wantNotReady(t, s.Service.Service, "max_age")
	s.finish(s.removeBob()) // removals do not wait for the operator
	edit(t, js, s.Log.Membership.Name(), func(c *jetstream.StreamConfig) { c.MaxAge = 0 })
	must(t, s.AwaitReady(servicetest.Context(t)))
}

func TestTheLargestEventIsRejectedAndTheNextCommits(t *testing.T) {
	t.Parallel()
	for name, link := range map[string]func(*testing.T) (*natstest.Server, servicetest.Option){
		"behind a leaf node": func(t *testing.T) (*natstest.Server, servicetest.Option) {
			hub, leaf := natstest.StartHub(t)
			return hub, func(c *coordinator.Config) {
				c.Dial = func(options ...nats.Option) (jetstream.JetStream, error) {
					return jetstream.NewWithDomain(leaf.Connect(options...), natstest.HubDomain)
				}
			}
		},
		"over a slow link": func(t *testing.T) (*natstest.Server, servicetest.Option) {
			s := natstest.Start(t)
			slow := proxy.Start(t, s.URL())
			slow.Throttle(400 << 10)
			return s, func(c *coordinator.Config) { c.Dial = servicetest.Dialer(slow.URL()) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server, dial := link(t)
			s := servicetest.StartOn(t, server, dial, func(c *coordinator.Config) { c.HeadInterval = 500 * time.Millisecond })
			s.Enrol(team, "bob")
			server.PublishRaw("keygrove.membership.team", "", make([]byte, 1<<20))
			_, err := s.Publisher.Await(servicetest.Context(t), team, 2)
			if r, ok := errors.AsType[*events.Rejection](err); !ok || r.Code != "too_large" {
				t.Errorf("the event gave %v", err)
			}
			heads := servicetest.Must(server.Connect().SubscribeSync("keygrove.live.head." + team))
			for range 5 { // by then, the idle reader has looked at its last record again
				servicetest.Must(heads.NextMsgWithContext(servicetest.Context(t)))
			}
			s.Enrol(team, "carol")
			s.Restart()
			s.Join(team, "alice")
		})
	}
}

func TestAServerWithUnsoundBatchesIsWarnedOfAtEachConnection(t *testing.T) {
	s := startScenario(t)
	link := proxy.Start(t, s.Server.URL())
	link.Rewrite(`"version":"`+server.VERSION, `"version":"2.12.7`)
	logs := observeLogs(&s.Config)
	s.Restart(func(c *coordinator.Config) { c.Dial = servicetest.Dialer(link.URL()) })
	warnings := func() int { return logs.FilterMessageSnippet("2.12.7, atomic batches can deadlock").Len() }
	if warnings() != 1 {
		t.Fatalf("logged %v", logs.All())
	}
	link.Rewrite(`"_nats.ver":"`+server.VERSION, `"_nats.ver":"2.12.3`) // as from another server, which leads a stream
	s.awaitProblem("version", "2.12.3")
	s.Server.Restart()
	natstest.Eventually(t, "another warning", func() bool { return warnings() > 1 })
}

func TestNamespacesThatNATSUsesAreRefused(t *testing.T) {
	url := natstest.Start(t).URL()
	for _, ns := range []events.Namespace{"_INBOX", "_R_", "_GR_", "replies"} {
		_, err := servicetest.Run(t, coordinator.Config{Dir: t.TempDir(), Namespace: ns, Dial: func(options ...nats.Option) (jetstream.JetStream, error) {
			return servicetest.Dialer(url)(append(options, nats.CustomInboxPrefix("replies.mine"))...)
		}})
		if err == nil || !strings.Contains(err.Error(), "reply subjects") {
			t.Errorf("%s: got %v", ns, err)
		}
	}
}
