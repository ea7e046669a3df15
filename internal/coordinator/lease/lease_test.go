package lease

import (
	"context"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops"
)

func open(t *testing.T, s *natstest.Server, name string) *Lease {
	t.Helper()
	js := s.JetStream()
	if _, err := ops.NewLog(js, events.DefaultNamespace).SetUp(t.Context(), 1); err != nil {
		t.Fatal(err)
	}
	l, err := Open(t.Context(), js, Config{Name: name, Failing: func() bool { return false }, Report: func(error) {}})
	if err != nil {
		t.Fatal(err)
	}
	return l
}

// await steps a lease until it is in the wanted state, without letting the holder's
// lease expire.
func await(t *testing.T, l *Lease, held bool) {
	t.Helper()
	natstest.Eventually(t, l.config.Name+"'s lease", func() bool {
		l.seen = time.Now()
		l.step(t.Context())
		return l.Held() == held && l.HasQuorum()
	})
}

// lateStep is a step that comes after more than the expiry.
func lateStep(t *testing.T, l *Lease) {
	l.seen = l.seen.Add(-2 * expiry)
	l.step(t.Context())
}

func TestAStandbyTakesOverOnlyFromASilentHolder(t *testing.T) {
	s := natstest.Start(t)
	a, b := open(t, s, "a"), open(t, s, "b")
	await(t, a, true)
	await(t, b, false)
	for range 3 {
		before := a.revision
		natstest.Eventually(t, "a renewal", func() bool { a.step(t.Context()); return a.revision != before })
		if lateStep(t, b); b.Held() {
			t.Fatal("the lease was taken from a holder that renews it")
		}
	}

	natstest.Eventually(t, "the takeover", func() bool { lateStep(t, b); return b.Held() })
	if len(b.Changed()) != 1 {
		t.Error("the takeover was not signalled")
	}
	// The old holder was only paused.
	<-a.Changed()
	await(t, a, false)
	if b.step(t.Context()); !b.Held() || len(a.Changed()) != 1 {
		t.Errorf("held by the new holder: %v; signals to the old one: %d", b.Held(), len(a.Changed()))
	}
}

func TestARestartAndAGracefulStopWaitForNoExpiry(t *testing.T) {
	s := natstest.Start(t)
	await(t, open(t, s, "a"), true)
	again, standby := open(t, s, "a again"), open(t, s, "b")
	again.config.Predecessor = "a"
	await(t, again, true)
	await(t, standby, false)

	stopped, stop := context.WithCancel(t.Context())
	stop()
	again.Run(stopped)
	await(t, standby, true)
}

func TestQuorumEndsWithTheServerAndComesBackWithIt(t *testing.T) {
	s := natstest.Start(t)
	l := open(t, s, "a")
	if l.HasQuorum() {
		t.Error("a quorum is claimed before any write")
	}
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() { l.Run(ctx); close(done) }()
	defer func() { stop(); <-done }()

	natstest.Eventually(t, "the lease", l.Held)
	s.Stop()
	natstest.Eventually(t, "the quorum to lapse", func() bool { return !l.HasQuorum() })
	s.Restart()
	natstest.Eventually(t, "the quorum to return", func() bool { return l.HasQuorum() && l.Held() })
}

func TestAFailingHolderOffersTheLeaseAndKeepsItIfNobodyTakesIt(t *testing.T) {
	s := natstest.Start(t)
	a, b := open(t, s, "a"), open(t, s, "b")
	a.config.Failing = func() bool { return true }
	await(t, a, true)
	for range 2 * (failingSteps + offerSteps) {
		if a.step(t.Context()); !a.Held() {
			t.Fatal("a holder with no standby stopped trying")
		}
	}
	natstest.Eventually(t, "the handover", func() bool {
		a.step(t.Context())
		b.seen = time.Now()
		b.step(t.Context())
		return b.Held() && !a.Held()
	})
}
