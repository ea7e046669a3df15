package faults

import (
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/proxy"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/publisher"
)

var breaks = map[string]proxy.Fate{"not stored": proxy.Lost, "stored": proxy.Unanswered, "sent twice": proxy.Repeated}

// once gives the first message on a subject a fate, and then closes injected.
func once(subject string, fate proxy.Fate) (fateOf func(string) proxy.Fate, injected <-chan struct{}) {
	var done atomic.Bool
	signal := make(chan struct{})
	return func(s string) proxy.Fate {
		if s != subject || done.Swap(true) {
			return proxy.Delivered
		}
		close(signal)
		return fate
	}, signal
}

func await(t testing.TB, what string, done <-chan struct{}) {
	t.Helper()
	select {
	case <-done:
	case <-servicetest.Context(t).Done():
		t.Fatal("gave up waiting for ", what)
	}
}

func TestEachRecordOfACommitFails(t *testing.T) {
	t.Parallel()
	for _, subject := range []string{"keygrove.rekey.team", "keygrove.receipts.team", "keygrove.commit"} {
		for name, fate := range breaks {
			for _, then := range []string{"retry", "crash"} {
				t.Run(fmt.Sprintf("%s/%s/%s", subject, name, then), func(t *testing.T) {
					s := startScenario(t)
					fateOf, injected := once(subject, fate)
					s.Restart(s.through(func(subject string) proxy.Fate {
						if then == "crash" && isClosed(injected) {
							return proxy.Lost
						}
						return fateOf(subject)
					}))
					leave := s.removeBob()
					await(t, "the write", injected)
					if then == "crash" {
						// The successor has more to commit, so its batch may be another.
						must(t, s.Stop())
						s.submit(team, events.Event{Op: events.OpRotate})
						s.Restart(s.direct)
					}
					s.finish(leave)
				})
			}
		}
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func (s *scenario) direct(c *coordinator.Config) { c.Dial = servicetest.Dialer(s.Server.URL()) }

func TestTheFirstCommitFails(t *testing.T) {
	t.Parallel()
	for _, subject := range []string{"keygrove.master", "keygrove.commit"} {
		for name, fate := range breaks {
			t.Run(subject+"/"+name, func(t *testing.T) {
				t.Parallel()
				server := natstest.Start(t)
				fateOf, injected := once(subject, fate)
				url := proxy.Intercept(t, server.URL(), fateOf).URL()
				s := servicetest.StartOn(t, server, func(c *coordinator.Config) { c.Dial = servicetest.Dialer(url) })
				await(t, "the write", injected)
				wantOneKey(t, 2, s.Join(team, "alice"), s.Join(team, "bob"))
				newRecorder(t, s.Key().Set()).check(s.Log)
			})
		}
	}
}

func TestAPublishersWriteFails(t *testing.T) {
	t.Parallel()
	for name, fate := range breaks {
		t.Run(name, func(t *testing.T) {
			s := startScenario(t)
			fateOf, injected := once("keygrove.membership.team", fate)
			p, err := publisher.New(natstest.Connect(t, proxy.Intercept(t, s.Server.URL(), fateOf).URL()), publisher.Config{Trust: s.Key()})
			must(t, err)
			result, err := p.Leave(servicetest.Context(t), team, "bob")
			must(t, err) // applied twice, it would be rejected
			await(t, "the write", injected)
			s.acknowledge(acknowledgement{result.ID, result.Seq, result.Epoch})
			s.finish(result.Seq)
		})
	}
}
