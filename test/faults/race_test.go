package faults

import (
	"sync"
	"sync/atomic"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/proxy"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

// The old leader's batch is held up on the wire until its rival has committed the same
// event, alone or with another.
func TestOfTwoRacingCoordinatorsOneCommits(t *testing.T) {
	t.Parallel()
	for _, rivalsBatch := range []string{"the same", "another"} {
		t.Run(rivalsBatch, func(t *testing.T) {
			s := startScenario(t)
			fateOf, held, release := delayFirst(t, "keygrove.commit")
			s.Restart(s.through(fateOf))
			rival := s.startStandby(s.direct)
			leave := s.removeBob()
			await(t, "the old leader's commit", held)
			if rivalsBatch == "another" {
				s.submit(team, events.Event{Op: events.OpRotate})
			}
			must(t, rival.AwaitReady(servicetest.Context(t)))
			release()
			awaitCurrent(t, s.Service.Service)
			must(t, rival.Stop()) // the loser must be fit to lead again
			s.finish(leave)
		})
	}
}

func TestOfTwoRacingCoordinatorsOneCommitsAcrossAStreamLeaderChange(t *testing.T) {
	t.Parallel()
	m := startMesh(t)
	dir, key := newDataDir(t)
	var armed atomic.Bool
	fateOf, held, release := delayFirst(t, "keygrove.rekey.team")
	url := proxy.Intercept(t, m.url(0), func(subject string) proxy.Fate {
		if armed.Load() {
			return fateOf(subject)
		}
		return proxy.Delivered
	}).URL()
	old := startReplicated(t, dir, servicetest.Dialer(url))
	must(t, old.AwaitReady(servicetest.Context(t)))
	log, w := m.log(2), newRecorder(t, key.Set())
	m.moveLeader(log.Rekey.Name(), 0)
	w.listen(natstest.Connect(t, m.url(2)))
	p := m.publisher(2, key)
	config, _ := enrol(t, p, key, "alice")
	alice := follow(t, natstest.Connect(t, m.url(2)), config)

	armed.Store(true)
	_, err := p.Submit(servicetest.Context(t), team, events.Event{Op: events.OpRotate})
	must(t, err)
	await(t, "the old leader's batch", held)
	_, err = p.Submit(servicetest.Context(t), team, events.Event{Op: events.OpJoin, Member: "bob"})
	must(t, err)
	rival := startReplicated(t, standbyDir(t, dir), servicetest.Dialer(m.url(1)))
	must(t, rival.AwaitReady(servicetest.Context(t)))
	// The server that must refuse the stale batch is not the one that took the rival's.
	m.moveLeader(log.Rekey.Name(), 1)
	release()
	awaitCurrent(t, old)
	must(t, rival.Stop())

	config, epoch := enrol(t, p, key, "carol")
	wantOneKey(t, epoch, alice, follow(t, natstest.Connect(t, m.url(0)), config))
	w.check(log)
}

// delayFirst stops the first message on a subject, and all behind it, until release.
func delayFirst(t testing.TB, subject string) (fateOf func(string) proxy.Fate, held <-chan struct{}, release func()) {
	first, held := once(subject, proxy.Dropped)
	released := make(chan struct{})
	return func(subject string) proxy.Fate {
		if first(subject) != proxy.Delivered {
			select {
			case <-released:
			case <-t.Context().Done():
			}
		}
		return proxy.Delivered
	}, held, sync.OnceFunc(func() { close(released) })
}
